from routebench.cli import main

main()
