"""What each producer's files leave unsaid, from its own description of them."""

import calendar
import re
from typing import NamedTuple


class Element(NamedTuple):
    units: str = ""
    long_name: str = ""
    method: str = ""  # over each step, as in cell_methods
    factor: float = 1.0
    missing: tuple[float, ...] = ()
    trace: float | None = None  # the code for too little to measure


class Producer(NamedTuple):
    sign: str  # a pattern in its name and first lines, with commas for all separators
    elements: tuple[tuple[str, Element], ...] = ()  # by a pattern of their heading
    header: str = ""  # of a file that has none
    usual: str = ""  # a pattern of the first heading to read if none is asked for
    flag: str = ""  # a pattern of the heading of the flags of the column {}
    bad: str = ""  # and of the flags that rule a value out
    stamps: str | None = None  # of hours
    is_framed: bool = False  # between a line of two years and one with the code for missing

    def element(self, heading: str) -> Element | None:
        found = (one for name, one in self.elements if re.fullmatch(name, heading, re.IGNORECASE))
        return next(found, None)


def _weather(names: str, factor: float) -> tuple[tuple[str, Element], ...]:
    """Headings of the highest, lowest and mean temperature, rain, mean wind and highest gust."""
    elements = (
        Element("degC", "daily maximum temperature", "maximum", factor),
        Element("degC", "daily minimum temperature", "minimum", factor),
        Element("degC", "daily mean temperature", "mean", factor),
        Element("mm", "daily precipitation", "sum", factor),
        Element("m s-1", "daily mean wind speed", "mean", factor),
        Element("m s-1", "peak gust", "maximum", factor),
    )
    return tuple(zip(names.split(), elements, strict=True))


_GHCN = (
    *_weather("TMAX TMIN TAVG PRCP AWND WSFG", 0.1),
    ("TOBS", Element("degC", "temperature at the time of observation", "point", 0.1)),
    ("EVAP", Element("mm", "pan evaporation", "sum", 0.1)),
    ("WESD", Element("mm", "water equivalent of the snow on the ground", "point", 0.1)),
    ("SNOW", Element("mm", "daily snowfall", "sum")),
    ("SNWD", Element("mm", "snow depth", "point")),
)
_GSOD = (
    ("MAX", Element("degF", "daily maximum temperature", "maximum", missing=(9999.9,))),
    ("MIN", Element("degF", "daily minimum temperature", "minimum", missing=(9999.9,))),
    ("TEMP", Element("degF", "daily mean temperature", "mean", missing=(9999.9,))),
    ("DEWP", Element("degF", "daily mean dew point", "mean", missing=(9999.9,))),
    ("SLP", Element("hPa", "daily mean sea level pressure", "mean", missing=(9999.9,))),
    ("WDSP", Element("knot", "daily mean wind speed", "mean", missing=(999.9,))),
    ("MXSPD|GUST", Element("knot", "highest wind speed", "maximum", missing=(999.9,))),
    ("PRCP", Element("inch", "daily precipitation", "sum", missing=(99.99,))),
    ("SNDP", Element("inch", "snow depth", "point", missing=(999.9,))),
)
_DWD = (
    *_weather("TXK TNK TMK RSK? FM FX", 1),
    ("TGK", Element("degC", "daily minimum temperature at 5 cm", "minimum")),
    ("SHK?_TAG", Element("cm", "snow depth", "point")),
    ("SDK", Element("hour", "sunshine duration", "sum")),
    ("PM|VPM", Element("hPa", "daily mean pressure", "mean")),
    ("UPM", Element("%", "daily mean relative humidity", "mean")),
    ("TT_TU", Element("degC", "temperature", "point")),
    ("R1|MO_RR", Element("mm", "precipitation", "sum")),
    ("MO_TT", Element("degC", "monthly mean temperature", "mean")),
)
_KNMI = (
    ("RHX?", Element("mm", "precipitation", "", 0.1, trace=-1)),
    ("SQ", Element("hour", "sunshine duration", "sum", 0.1, trace=-1)),
    ("T", Element("degC", "temperature", "point", 0.1)),
    *_weather("TX TN TG RD FG FXX", 0.1),
)
_METEO_FRANCE = (  # whose "in mm and 1/10" tells the precision, and no factor
    *_weather("TX TN TM|TNTXM RR FFM FXI", 1),
    ("RR1", Element("mm", "precipitation", "sum")),
    ("T", Element("degC", "temperature", "point")),
)
_GISTEMP = Element("degC", "{} mean temperature anomaly")
_NCEI = r"STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,NAME,"
_SECOND_FLAG = r"[^,]*,[^ ,].*"  # of three, which is that of quality

# The first whose sign fits. GSOD's flags H and I mark days whose rain was not all reported.
PRODUCERS = {
    "GSOD": Producer(
        r"STATION,.*\bTEMP,TEMP_ATTRIBUTES,.*FRSHTT", _GSOD, flag="{}_ATTRIBUTES", bad="[HI]"
    ),
    "GHCN-Daily": Producer(
        rf"{_NCEI}.*_ATTRIBUTES.*\n\w+,\d+-\d+-\d+,", _GHCN, flag="{}_ATTRIBUTES", bad=_SECOND_FLAG
    ),
    "GHCN-Daily by station": Producer(
        r"^[A-Z][\w-]{10},\d{8},[A-Z\d*]{4},-?\d+(,|$)",
        _GHCN,
        header="station,date,element,value,m_flag,q_flag,s_flag,obs_time",
        flag="q_flag",
        bad=".+",
    ),
    "NCEI, in the units that were ordered": Producer(
        r"^STATION,.*DATE,.*\b(PRCP|TMAX|TMIN)\b.*\n[A-Z][\w-]{10},",
        (("", Element()),),
        flag="{}_ATTRIBUTES",
        bad=_SECOND_FLAG,
    ),
    "ECA&D": Producer(
        r"DATE,(\w+),Q_\1$", _weather("TX TN TG RR FG FX", 0.1), flag="Q_{}", bad="[^0].*"
    ),
    "DWD": Producer(r"^STATIONS_ID,MESS_DATUM", _DWD, stamps="end"),
    "KNMI": Producer(r"STN,YYYYMMDD,\w", _KNMI, stamps="end"),
    "Météo-France": Producer(
        r"^NUM_POSTE,.*AAAAMM", _METEO_FRANCE, flag="Q{}", bad="2", stamps="end"
    ),
    "NOAA PSL": Producer(r"\A.*\n\d{4},\d{4}\n\d{4}(,[-+.\de]+){12}$", is_framed=True),
    "NOAAGlobalTemp": Producer(r"\Aaravg\.", usual=".*"),
    "Berkeley Earth": Producer(r"^%.*Berkeley,Earth", usual=".*"),
    "GISTEMP in hundredths": Producer(
        r"0\.01,deg(.*\n)*.*\bJ-D\b", ((".*", _GISTEMP._replace(factor=0.01)),), usual="J-D"
    ),
    "GISTEMP": Producer(r"\bJ-D\b", ((".*", _GISTEMP),), usual="J-D"),
    "HadCET": Producer(
        r"\A(mean|min|max)temp_(daily|monthly)",
        ((".*", Element("degC", "Central England temperature")),),
    ),
}


def producer_of(name: str, lines: list[str]) -> Producer:
    """One that says nothing, if the file is of none of them."""
    head = [re.sub(r"[\s;,|\"']+", ",", line).strip(",") for line in lines[:200]]
    text = "\n".join([name, *filter(None, head)])
    fitting = (
        p for p in PRODUCERS.values() if re.search(p.sign, text, re.IGNORECASE | re.MULTILINE)
    )
    return next(fitting, Producer(""))


def unfolded(lines: list[str], element: str | int | None) -> list[str]:
    """GHCN-Daily's months of fixed width as its days in CSV; any other lines as they are."""
    months = [line.ljust(269) for line in lines if line.strip()]
    if not (months and re.match(r"[A-Z\d_-]{11}\d{6}[A-Z\d*]{4}[ \d-]{5}", months[0])):
        return lines
    one_of_each = list({line[17:21]: line for line in months}.values())  # enough for an error
    wanted = [line for line in months if line[17:21] == str(element).upper()]
    return [
        f"{line[:11]},{line[11:17]}{day:02},{line[17:21]},"
        f"{line[at : at + 5].strip() or -9999},,{line[at + 6].strip()}"
        for line in wanted or (one_of_each if len(one_of_each) > 1 else months)
        for day, at in enumerate(range(21, 269, 8), 1)
        if day <= calendar.monthrange(int(line[11:15]), min(max(int(line[15:17]), 1), 12))[1]
    ]
