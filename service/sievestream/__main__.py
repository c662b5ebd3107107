from sievestream.cli.main import main

main()
