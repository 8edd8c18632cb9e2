import inspect
import pkgutil
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import jfgm


def run(code):
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[1])


def test_the_numerical_names_change_no_setting_and_load_no_heavy_library():
    run(
        "import sys, jax; before = dict(jax.config.values)\n"
        "import jfgm; jfgm.fit, jfgm.simulate, jfgm.project, jfgm.neighborhood_path, jfgm.Graph\n"
        "assert {name: jax.config.values[name] for name in before} == before\n"
        "heavy = {'matplotlib', 'pandas', 'sklearn', 'networkx'} & set(sys.modules)\n"
        "assert not heavy, heavy"
    )


def test_no_module_can_hide_a_public_function():
    modules = {module.name for module in pkgutil.iter_modules(jfgm.__path__)}
    assert all(inspect.ismodule(getattr(jfgm, name)) for name in modules & set(jfgm.__all__))


def test_the_manual_lists_every_public_name():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    public = set()
    for name in jfgm.__all__:
        value = getattr(jfgm, name)
        public |= (
            {f"{name}.{inner}" for inner in value.__all__} if inspect.ismodule(value) else {name}
        )
    assert public - set(re.findall(r"`([\w.]+)", page)) == set()


def test_no_folder_has_more_than_fourteen_loose_modules():
    package = Path(jfgm.__file__).parent
    counts = Counter(str(path.parent.relative_to(package)) for path in package.rglob("*.py"))
    assert {folder: count for folder, count in counts.items() if count > 14} == {}
