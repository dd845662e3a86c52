from fitgrowth.cli import main

main()
