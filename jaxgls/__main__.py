from jaxgls.cli.main import main

main()
