"""``python -m jfgm``."""

from .cli import main

raise SystemExit(main())
