"""`routebench clean`."""


def clean() -> None:
    """Remove routebench's containers whose lab has ended. The other backends leave nothing behind."""
    from importlib.util import find_spec

    from routebench.backends.docker.engine import NoEngine, connected
    from routebench.backends.docker.owners import remove_abandoned

    if not find_spec("docker"):
        print("nothing removed: the docker extra is not installed")
        return
    try:
        with connected() as client:
            names = remove_abandoned(client)
    except NoEngine as absent:
        print(f"nothing removed: {absent.trouble}")
        return
    print("\n".join(f"removed {name}" for name in names) or "nothing to remove")
