"""How the turnover model is made. Its config file and scenarios are those of any model."""

from pathlib import Path

from hivjax.config.schema import ConfigFile
from hivjax.core.model import Model
from hivjax.models.family import Family
from hivjax.models.turnover.model import TurnoverModel


class TurnoverFamily(Family):
    def build(self, file: ConfigFile, folder: Path, inputs: Path | None) -> tuple[Model, str]:
        return TurnoverModel(), ""


FAMILY = TurnoverFamily()
