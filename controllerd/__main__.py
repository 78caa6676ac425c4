from controllerd.cli import main

main()
