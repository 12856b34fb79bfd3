import gridworth


def system(result):
    return dict(zip(result.system["index"], result.system["value"], strict=True))


def components(result):
    return result.components.set_index("component")


def unit(name, mw, q, **more):
    return {"id": name, "capacity_mw": mw, "forced_outage_rate": q, **more}


def small_case(units, load_mw, **tables):
    return gridworth.Case.from_tables(
        units=units, loads=[{"id": "D", "peak_mw": load_mw}], **tables
    )


def write_folder(path, **tables):
    path.mkdir(exist_ok=True)
    for name, text in tables.items():
        (path / f"{name}.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return path
