from comptonpol.cli import main

main()
