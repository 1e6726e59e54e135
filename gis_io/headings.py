"""Column headings: one word in any case, spelling or language, and the unit beside it."""

import functools
import re
import unicodedata
from collections.abc import Sequence

# English, then Spanish, French, Portuguese, German and Italian, without accents.
_WORDS = {
    "id": "identifier identificador identifiant ident",
    "code": "codigo codice cod clave",
    "name": "nombre nom nome label etiqueta",
    "number": "no nr num numero nummer nro",
    "trap": "traps trampa trampas piege pieges armadilha armadilhas falle trappola",
    "type": "tipo typ kind",
    "lure": "bait cebo atrayente appat attractif isca atrativo",
    "site": "sitio lieu local standort sito",
    "station": "estacion estacao stazione",
    "location": "localidad ubicacion localite emplacement localidade localizacao ort",
    "block": "bloque bloc bloco",
    "plot": "parcela parcelle talhao",
    "farm": "finca ferme fazenda",
    "point": "punto ponto punkt waypoint",
    "longitude": "lon long lng longitud laengengrad langengrad longitudine",
    "latitude": "lat latitud breitengrad latitudine",
    "easting": "east eastings este est leste rechtswert ost",
    "northing": "north northings norte nord hochwert",
    "coordinates": "coordinate coord coords coordenada coordenadas coordonnee coordonnees",
    "position": "posicion posicao",
    "geometry": "geom geometria geometrie",
    "zone": "zona huso fuseau fuso",
    "date": "fecha data datum",
    "day": "days dia dias jour jours tag giorno",
    "week": "semana semaine woche settimana",
    "month": "mes mois monat mese",
    "year": "ano annee jahr anno",
    "age": "edad idade alter",
    "catch": "catches caught captured capture captures captura capturas capturados fang catture",
    "recaptured": "recapture recaptures recaptura recapturas recapturados",
    "count": "counts conteo recuento cantidad comptage effectif contagem quantidade anzahl",
    "distance": "dist distancia distanz entfernung distanza",
    "release": "liberacion suelta lacher liberacao soltura",
    "released": "liberados liberadas soltados laches relaches soltos",
    "marked": "marcados marques",
    "sterile": "steriles esteril esteriles estereis",
    "wild": "silvestre silvestres salvajes sauvage sauvages selvagem selvagens",
    "males": "male macho machos",
    "females": "female hembra hembras femelle femelles femea femeas",
    "insects": "insectos insectes insetos",
    "eggs": "huevos oeufs ovos",
    "alive": "vivos vivants",
    "dead": "muertos morts mortos",
    "class": "clase classe klasse",
    "value": "valor valeur wert valore",
    "cost": "coste costo cout custo kosten price precio prix preco",
    "range": "alcance rango portee",
    "radius": "radio rayon raio",
    "attraction": "atraccion atracao",
    "peak": "pico pic",
    "kernel": "nucleo noyau",
    "diffusion": "difusion difusao",
    "birth": "births natalidad natalite natalidade",
    "death": "deaths mortality mortalidad mortalite mortalidade",
    "barrier": "barrera barriere barreira",
    "factor": "facteur fator",
    "temperature": "temp temperatura temperatur",
    "minimum": "min minima minimo minimale",
    "maximum": "max maxima maximo maximale",
    "fertility": "fertilidad fertilite fertilidade fecundity fecundidad fecondite fecundidade",
    "survivorship": "supervivencia survie sobrevivencia",
    "hatch": "eclosion eclosao",
    "population": "poblacion populacao",
    "frequency": "frecuencia frequence frequencia",
    "index": "indice",
    "interval": "intervalo intervalle",
}
_ENGLISH = {word: english for english, rest in _WORDS.items() for word in (english, *rest.split())}
_FILLERS = {"de", "del", "la", "le", "du", "des", "da", "do", "of", "the"}
_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]")

METRES_IN = {
    name: metres
    for names, metres in [
        ("m metre metres meter meters metro metros", 1.0),
        ("km kilometre kilometres kilometer kilometers kilometros", 1000.0),
        ("cm", 0.01),
        ("ft foot feet pies pieds", 0.3048),
        ("yd yard yards", 0.9144),
        ("mi mile miles", 1609.344),
    ]
    for name in names.split()
}
UNIT_WORDS = {*METRES_IN, "deg", "degrees", "grados", "degres", "graus", "dd", "pct", "percent"}


def folded(text: str) -> str:
    """Text without case or accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter)).strip()


def _split(heading: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
    return re.findall(r"[^\W_]+", folded(spaced))


@functools.lru_cache(maxsize=4096)
def words(heading: str) -> tuple[str, ...]:
    """The English words of a heading, without its unit.

    >>> words("Código de la trampa"), words("decimalLongitude"), words("Distance (km)")
    (('code', 'trap'), ('decimal', 'longitude'), ('distance',))
    """
    found = _split(_BRACKETS.sub(" ", heading)) or _split(heading)
    if len(found) > 1 and found[-1] in UNIT_WORDS:
        found.pop()
    return tuple(_ENGLISH.get(word, word) for word in found if word not in _FILLERS)


def heading_unit(heading: str) -> str:
    """The unit in a heading's brackets or at its end, or ""."""
    if match := _BRACKETS.search(heading):
        return match[1].strip()
    if heading.endswith("%"):
        return "%"
    found = _split(heading)
    return found[-1] if len(found) > 1 and found[-1] in UNIT_WORDS else ""


def is_known(heading: str) -> bool:
    """Whether a text is made of the words that headings are made of."""
    found = words(heading)
    return bool(found) and all(word in _WORDS or word in ("x", "y", "wkt") for word in found)


def matching(columns: Sequence[str], alias: str) -> list[str]:
    """The columns that an alias names: by their letters if any do, else by their meaning."""
    for key in (str, _letters, _joined, _sorted):
        if key(alias) and (found := [name for name in columns if key(name) == key(alias)]):
            return found
    return []


def _letters(heading: str) -> str:
    return "".join(_split(heading))


def _joined(heading: str) -> str:
    return "".join(words(heading))


def _sorted(heading: str) -> str:
    return " ".join(sorted(words(heading)))
