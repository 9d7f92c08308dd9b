"""The demo's plant: slurry pumps that last about 1000 hours, and their records as a plant keeps them."""

import numpy as np
import pandas as pd

_SENSORS = pd.DataFrame(
    [
        ("vibration", "mm/s", 2.8, 4.6, 0.2, 0.45),
        ("bearing_temp", "°C", 58.0, 19.0, 1.2, 2.0),
        ("oil_debris", "ppm", 22.0, 46.0, 2.0, 3.5),
        ("motor_current", "A", 86.0, 7.0, 1.2, 1.8),
        ("outlet_pressure", "bar", 6.2, -0.7, 0.08, 0.14),
        ("flow", "m³/h", 240.0, -26.0, 3.0, 6.0),
        ("noise_level", "dB", 78.0, 6.0, 0.8, 1.6),
        ("ambient", "°C", 21.0, 0.0, 1.5, 2.5),
    ],
    columns=["name", "measure", "new", "wear", "between_pumps", "noise"],
).set_index("name")
_TYPICAL_LIFE, _STEP, _GAPS = 1000.0, 8.0, 0.3
TODAY = pd.Timestamp("2025-06-02 06:00")
_PARTS = {"bearing": (1100.0, [0, 1, 2, 6]), "impeller": (1700.0, [3, 4, 5])}
"""Each with its typical life, and the sensors that show its wear."""
_LOGGED_HOURS, _SILENT_HOURS = 6000.0, 21 * 24


class Plant:
    """Times are in hours."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def history(self, names: list[str]) -> pd.DataFrame:
        """Pumps that ran to failure, with a flag on that row. Every fourth was repaired, and failed once more."""
        tables = []
        for number, name in enumerate(names):
            began = 0.0
            for _ in range(1 + (number % 4 == 1)):
                life = self._draw_life()
                readings = self._watch(life, life, self._logged_from(life, number) if not began else _STEP)
                readings = readings.assign(time=began + readings["time"], failed=(readings["time"] == life) * 1)
                tables.append(readings.assign(unit=name))
                began += life
        return _unit_first(pd.concat(tables))

    def running(self, names: list[str]) -> tuple[pd.DataFrame, np.ndarray]:
        """Pumps between 20 and 95% of their lives, and their true RULs."""
        lives = np.array([self._draw_life() for _ in names])
        ages = (lives * self.rng.uniform(0.2, 0.95, len(names)) / _STEP).round() * _STEP
        tables = [
            self._watch(life, age, self._logged_from(age, number)).assign(unit=name, failed=0)
            for number, (name, life, age) in enumerate(zip(names, lives, ages, strict=True))
        ]
        return _unit_first(pd.concat(tables)), lives - ages

    def records(self, names: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A historian's export with a row a reading, and the maintenance log, of pumps whose parts wear apart.

        The logger of the second pump died three weeks ago.
        """
        exports, entries, began = [], [], TODAY - pd.Timedelta(hours=_LOGGED_HOURS)
        hours = np.arange(0, _LOGGED_HOURS + 1, _STEP)
        for number, name in enumerate(names):
            wear, work = np.zeros((len(hours), len(_SENSORS))), [(0.0, "", "installed"), (500.0, "", "inspection")]
            until = _LOGGED_HOURS - _SILENT_HOURS * (number == 1)
            for part, (typical, sensors) in _PARTS.items():
                new = 0.0
                while new < _LOGGED_HOURS:
                    life, since = round(self._draw_life() * typical / _TYPICAL_LIFE), hours > new
                    wear[np.flatnonzero(since)[:, None], sensors] = self._wear(
                        np.minimum(hours[since] - new, life), life
                    )[:, None]
                    planned = round(typical * self.rng.uniform(0.7, 1.1)) if self.rng.random() < 0.25 else np.inf
                    new += min(life, planned) + 0.5
                    new = new if new < until else np.inf
                    work += [(new, part, "breakdown" if life <= planned else "planned replacement")] * (new < until)
            entries += [(name, began + pd.Timedelta(hours=hour), event, part) for hour, part, event in work]
            table = self._read(hours, wear)[hours <= until].melt("time", var_name="Tag", value_name="Value").dropna()
            table.insert(0, "Timestamp", began + pd.to_timedelta(table.pop("time"), unit="h"))
            exports.append(table.assign(Asset=name, UoM=table["Tag"].map(_SENSORS["measure"])))
        export = pd.concat(exports).sort_values(["Timestamp", "Asset"], kind="stable")
        log = pd.DataFrame(entries, columns=["Asset", "Date", "Event", "Part"]).sort_values("Date", kind="stable")
        return export[["Timestamp", "Asset", "Tag", "Value", "UoM"]], log

    def _draw_life(self) -> float:
        return float(round(_TYPICAL_LIFE * np.exp(self.rng.normal(0, 0.25))))

    def _logged_from(self, age: float, number: int) -> float:
        """Every fifth pump's log starts late."""
        return age * self.rng.uniform(0.2, 0.45) // _STEP * _STEP if number % 5 == 3 else 0.0

    def _watch(self, life: float, until: float, since: float) -> pd.DataFrame:
        age = np.append(np.arange(since, until, _STEP), until)
        return self._read(age, self._wear(age, life)[:, None])

    def _wear(self, age: np.ndarray, life: float) -> np.ndarray:
        """It quickens towards the end."""
        rate = self.rng.uniform(2.5, 4)
        return np.expm1(rate * age / life) / np.expm1(rate) * self.rng.normal(1, 0.06)

    def _read(self, age: np.ndarray, wear: np.ndarray) -> pd.DataFrame:
        new, worn, between_pumps, noise = _SENSORS[["new", "wear", "between_pumps", "noise"]].to_numpy().T
        values = self.rng.normal(new, between_pumps) + wear * worn + self.rng.normal(0, noise, (len(age), len(new)))
        values[self.rng.random(values.shape) < _GAPS] = np.nan
        table = pd.DataFrame(values.round(2), columns=list(_SENSORS.index))
        table.insert(0, "time", age)
        return table


def _unit_first(table: pd.DataFrame) -> pd.DataFrame:
    measures = {f"{name} unit": measure for name, measure in _SENSORS["measure"].items()}
    return table[["unit", *table.columns.drop("unit")]].reset_index(drop=True).assign(**measures)
