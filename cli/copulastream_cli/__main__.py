from copulastream_cli.main import main

main()
