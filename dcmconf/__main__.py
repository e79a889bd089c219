from dcmconf.cli import program

program()
