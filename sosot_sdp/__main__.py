from sosot_sdp.cli.main import main

raise SystemExit(main())
