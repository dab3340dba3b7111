"""How the partnership model is made. Its setting is a folder of tables, and not part of the config file."""

from pathlib import Path

from hivjax.config.schema import ConfigFile
from hivjax.core.model import Model
from hivjax.core.parameters import Space
from hivjax.models.family import Family
from hivjax.models.partnership.config import partnership_model
from hivjax.models.partnership.outputs import ADULTS
from hivjax.models.partnership.parameters import SPACE


class PartnershipFamily(Family):
    takes_inputs = True
    usual_ages = ADULTS

    def build(self, file: ConfigFile, folder: Path, inputs: Path | None) -> tuple[Model, str]:
        return partnership_model(inputs), ""

    def space(self) -> Space:
        # Making the model would warn that its setting is illustrative.
        return SPACE


FAMILY = PartnershipFamily()
