from fusiond.cli.main import main

raise SystemExit(main())
