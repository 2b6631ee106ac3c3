"""watchfiles, from which errtrace hides its own store and nothing else."""

from pathlib import Path

from tests.stack.differential.case import probe, saw


@probe
def watched_files():
    import watchfiles

    folder = Path("watched").absolute()
    (folder / ".errtrace").mkdir(parents=True)
    # Two are named as the store's files are, but lie elsewhere.
    files, changed = {"app.py", "traces.db", ".errtrace/traces.db-wal"}, set()
    watch = watchfiles.watch(folder, step=10, rust_timeout=100, yield_on_timeout=True)
    next(watch)  # it is watching now
    for name in (*files, "ignored.pyc"):
        (folder / name).touch()
    for changes, _ in zip(watch, range(300), strict=False):
        changed |= {str(Path(path).relative_to(folder)) for _, path in changes}
        if changed >= files:
            saw("types", [type(changes), *map(type, min(changes))])
            break
    watch.close()
    return sorted(changed)
