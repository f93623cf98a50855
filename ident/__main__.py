from ident.cli.main import main

main()
