"""A policy that picks the edge to penalise, trained by REINFORCE: a softmax over a linear score of each edge."""

import jax
import jax.numpy as jnp
import optax

from jaxgls import generate_instances, kernels


def episode(weights, key, problem, tour):
    def act(state, key):
        scores = weights @ jnp.tanh(kernels.edge_features(problem, state))
        logits = jnp.where(state.tour.nodes[:-1] != state.tour.nodes[1:], scores, -1e9)  # the rest is padding
        pick = jax.random.categorical(key, logits)
        after, info = kernels.step(problem, state, logits.at[pick].set(jnp.inf))
        gain = 100 * (kernels.tour_cost(problem, state.best) - info.best_cost) / kernels.tour_cost(problem, tour)
        return after, (gain, jax.nn.log_softmax(logits)[pick])

    return jax.lax.scan(act, kernels.init(problem, tour), jax.random.split(key, 10))[1]


def loss(weights, key, prepared):
    """Each pick is rewarded by the gain of its own iteration, less the mean of 16 episodes."""
    gains, log_probabilities = jax.vmap(episode, (None, 0, None, None))(weights, jax.random.split(key, 16), *prepared)
    return -((gains - gains.mean(axis=0)) * log_probabilities).mean(), gains.sum(axis=1).mean()


gradient = jax.jit(jax.grad(loss, has_aux=True))
training, fresh = ([kernels.prepare(one, nodes=120) for one in generate_instances(100, seed)] for seed in (1, 20))
weights = untrained = jnp.zeros(len(kernels.edge_features(*training[0])))
moments = (adam := optax.adam(0.05)).init(weights)
for number, prepared in enumerate(training):
    changes, moments = adam.update(gradient(weights, jax.random.key(number), prepared)[0], moments)
    weights = optax.apply_updates(weights, changes)

gains = [[gradient(own, jax.random.key(-k), one)[1] for own in (untrained, weights)] for k, one in enumerate(fresh)]
lead = jnp.diff(jnp.array(gains))
print(f"On fresh instances, training saves {lead.mean():.2f}% +- {2 * lead.std() / len(lead) ** 0.5:.2f} of the cost")
