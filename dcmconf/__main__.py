from dcmconf.cli import main

main()
