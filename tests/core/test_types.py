"""What an importer's editor and `help` show."""

import inspect
import runpy
import typing

import pytest

import relay_env
from relay_env import evaluations, multiuser
from relay_env.envs.controls.choices import CONTROLS, ControlsName
from relay_env.link.rates import MODELS, Model
from relay_env.solvers.dispatch import METHODS, Method
from support import DATA, USERS, make


def test_the_literal_types_list_the_real_choices():
    assert (typing.get_args(Model), typing.get_args(Method)) == (MODELS, METHODS)
    assert set(typing.get_args(ControlsName)) == set(CONTROLS)


def test_the_script_that_mypy_checks_also_runs():
    assert runpy.run_path(DATA / "typed_use.py")["n_free"] == 32


@pytest.mark.parametrize("module", [relay_env, multiuser, evaluations])
def test_help_does_not_spell_out_numpys_types(module):
    signatures = {name: str(inspect.signature(getattr(module, name))) for name in module.__all__}
    assert [name for name, signature in signatures.items() if "_SupportsArray" in signature] == []


@pytest.mark.parametrize("name", ["power_dbm", "power", "noise_power", "bandwidth_hz", "tx_power_w"])
def test_a_physical_quantity_as_an_option_leads_to_the_manual(name, command):
    for call in (make, lambda **options: make(USERS, **options), evaluations.benchmark):
        with pytest.raises(ValueError, match=r"link_snr_db.*'Physical units'"):
            call(**{name: 23})
    assert "'Physical units'" in command("benchmark", "--set", f"{name}=23")[1]
