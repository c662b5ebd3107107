"""The product as users install it: outside the checkout, and without constraints.txt."""

import json
import subprocess
import sys
from pathlib import Path
from random import Random

import pytest

from reference import random_posts
from stack import clean_env, cli, write_lines
from tools import tool

ROOT = Path(__file__).parents[2]
IMPORT_EVERYTHING = """
import importlib, pkgutil, sievestream
for module in pkgutil.walk_packages(sievestream.__path__, "sievestream."):
    if module.name != "sievestream.__main__":
        importlib.import_module(module.name)
import av, huggingface_hub, onnxruntime, PIL.Image, tokenizers
"""


def run(*command, cwd):
    env = {n: v for n, v in clean_env().items() if n != "PYTHONPATH" and "CONSTRAINT" not in n}
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=env)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.server
@pytest.mark.timeout(900)
@pytest.mark.parametrize("resolution", ["highest", "lowest-direct"])
def test_the_wheel_runs_the_demo_with_the_newest_and_the_oldest_versions(resolution, tmp_path):
    uv, python = tool("uv"), tmp_path / "env/bin/python"
    run(uv, "build", "--wheel", "--out-dir", tmp_path, ROOT, cwd=tmp_path)
    [wheel] = tmp_path.glob("*.whl")
    run(uv, "venv", "--python", sys.executable, "env", cwd=tmp_path)
    # To uv, a wheel's dependencies are not direct ones. So they are named again.
    extras = ["demo", "video", "embed", "registry", "notify"]
    direct = ["-r", ROOT / "pyproject.toml", *(f"--extra={extra}" for extra in extras)]
    install = [uv, "pip", "install", "--python", python, "--resolution", resolution]
    run(*install, wheel, *direct, cwd=tmp_path)

    run(python, "-c", IMPORT_EVERYTHING, cwd=tmp_path)
    posts = write_lines(tmp_path / "posts.jsonl", random_posts(Random(0), 500))
    demo = [python.with_name("sievestream"), "demo", "--once", "--json", posts]
    summary = json.loads(run(*demo, cwd=tmp_path))
    assert (len(summary["items"]), summary["stats"]["seen"]) == (20, 500)


def without(module, tmp_path):
    """An environment in which `module` cannot be imported."""
    (tmp_path / "sitecustomize.py").write_text(f"import sys; sys.modules[{module!r}] = None")
    return {"PYTHONPATH": str(tmp_path), "SIEVESTREAM_BROKER": "127.0.0.1:1"}


@pytest.mark.parametrize("module", ["faust.transport.drivers.confluent", "rocksdict", "aiohttp"])
def test_check_does_not_call_a_broken_installation_fit(module, tmp_path):
    done = cli("check", env=without(module, tmp_path))
    assert done.returncode == 1
    assert done.stdout.startswith("unfit    this installation cannot start")
    assert module.rpartition(".")[2] in done.stdout
    assert done.stderr == "sievestream: this installation is not fit for the service\n"


def test_the_service_starts_without_the_aiokafka_driver(stack):
    env = without("faust.transport.drivers.aiokafka", stack.folder) | stack.env
    assert cli("check", env=env).stdout.endswith("is fit for the service.\n")


def test_a_missing_package_is_one_line_with_a_remedy(tmp_path):
    done = cli("run", env=without("prometheus_client", tmp_path))
    [line] = done.stderr.splitlines()
    assert done.returncode == 1
    assert "prometheus_client" in line
    assert "pip install" in line
