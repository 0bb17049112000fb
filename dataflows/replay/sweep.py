"""`--sweep SETTING=A,B`: every combination of the values given."""

import dataclasses
import itertools
import math

from pydantic import ValidationError

from connectors.errors import UserError
from dataflows.config import Detection
from dataflows.setting_types import complaint
from gsr_core import Settings

MOST_TRIALS = 64


def expand(config: Detection, sweeps: tuple[str, ...]) -> dict[str, Detection]:
    """Each combination's settings, by a name such as "warmup=200 windows=20/50"."""
    known = [*(field.name for field in dataclasses.fields(Settings)), "min_severity"]
    choices = {}
    for sweep in sweeps:
        written, _, values = sweep.partition("=")
        name = written.strip().lstrip("-").replace("-", "_")
        if name not in known or not values.strip(", "):
            raise UserError(
                f"--sweep takes SETTING=A,B with one of {', '.join(known)}, not {sweep!r}"
            )
        choices[name] = list(dict.fromkeys(v.strip() for v in values.split(",") if v.strip()))
    if math.prod(map(len, choices.values())) > MOST_TRIALS:
        raise UserError(f"--sweep gives more than {MOST_TRIALS} combinations: try fewer values")

    base = {name: getattr(config, name) for name in Detection.model_fields}
    trials = {}
    for values_ in itertools.product(*choices.values()):
        chosen = dict(zip(choices, values_, strict=True))
        title = " ".join(f"{name}={value}" for name, value in chosen.items())
        typed = {name: value.replace("/", ",") for name, value in chosen.items()}
        try:
            trials[title] = Detection.model_validate(base | typed)
        except ValidationError as error:
            raise UserError(f"--sweep {title} is wrong: {complaint(error.errors()[0])}") from None
    return trials
