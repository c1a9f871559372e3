import pytest
from hypothesis import given

from jaxgls import InputError, Language, parse_rule, write_rule
from tests.support import rules_with_dials


@given(rules_with_dials(max_leaves=30) | rules_with_dials(more_functions=list(Language().more_arities)))
def test_text_parses_back_to_the_same_tree(rule):
    assert parse_rule(str(rule)) == rule


def test_precedence_and_signs():
    assert parse_rule("1 - Length - -2 * -width").nodes == (1, "length", "-", -2, 0, "width", "-", "*", "-")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lenght / 2", "did you mean 'length'"),
        ("kgl", "did you mean 'kgls'"),
        ("mxa(1, 2)", "unknown function"),
        ("min(1)", "takes 2"),
        ("length << 2", "made of terminals"),
        ("where(1, 2)", "takes 3"),
        ("clip(length)", "takes 3"),
        ("lambda width: width", "never run"),
        ("length; width = [1]", "cannot take them"),
        ("+".join(["(" + "+".join(["where(1, 2, 3)"] * 10) + ")"] * 10), "each where as two"),
        ("__import__('os').getcwd()", "made of terminals"),
        ("0,5 * length", "decimals take a point"),
        ("length +", "cannot read"),
        ("length; wieght: 2", "did you mean 'weight'"),
        ("weight: 2", "lacks an edge tree"),
        ("length; edge: width", "edge tree is given twice"),
        ("length; chain: ; weight: 2", "chain tree is empty"),
        ("length; weight: kgls", "unknown terminal"),
        ("; chain: ".join(["+".join(["(" + "+".join(["1"] * 15) + ")"] * 10)] * 2), "limit of 512"),
        (" ", "empty"),
        ("missing.rule", "No such file"),
        ("min(1, " * 65 + "1" + ")" * 65, "limit of 64"),
        ("(" * 3000 + "1" + ")" * 3000, "limit of 64"),
        ("-" * 20000 + "1", "limit of 64"),
        ("+".join(["(" + "+".join(["1"] * 20) + ")"] * 20), "limit of 512"),
        ("1+" * 100000 + "1", "limit of 512"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_rule(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_rule_files(tmp_path, encoding, line_end):
    path = tmp_path / "my rule"
    path.write_bytes("# Sörensen\nlength /  # over\n (1 + penalty)\n".replace("\n", line_end).encode(encoding))
    assert parse_rule(str(path)) == parse_rule("gls")


def test_rule_file_format(tmp_path):
    path = tmp_path / "best.rule"
    write_rule(path, parse_rule("gls"), "two\nlines")
    assert path.read_text() == "# jaxgls rule, format 1\n# two\n# lines\nlength / (1 + penalty)\n"
    write_rule(path, lambda length: length**2)
    assert path.read_text() == "# jaxgls rule, format 3\nlength ** 2\n"
    path.write_text("# jaxgls rule, format 4\nlength")
    with pytest.raises(InputError, match="newer jaxgls"):
        parse_rule(path)


def test_several_trees_in_any_order_and_after_a_built_in_name(tmp_path):
    rule = parse_rule("Chain : 2\nweight: 1 / demand;\nedge: length / (1 + penalty)")
    assert rule == parse_rule("gls; weight: 1 / demand; chain: 2")
    assert (rule.size, rule.depth, list(rule.trees)) == (9, 2, ["edge", "weight", "chain"])
    assert parse_rule("edge: gls") == parse_rule("gls") == rule.trees["edge"]
    write_rule(tmp_path / "a.rule", rule)
    assert (tmp_path / "a.rule").read_text() == (
        "# jaxgls rule, format 2\nedge: length / (1 + penalty)\nweight: 1 / demand\nchain: 2\n"
    )
    assert parse_rule(tmp_path / "a.rule") == rule
