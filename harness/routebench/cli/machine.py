"""Commands about this machine."""

import typer

from routebench.cli.json_output import JsonFlag, print_json


def doctor(as_json: JsonFlag = False) -> None:
    """Say what this machine can do, and the command that mends what it lacks."""
    from routebench.doctor import diagnose

    findings = diagnose()
    ok = all(finding.ok or not finding.required for finding in findings)
    if as_json:
        print_json({"ok": ok, "findings": findings})
    width = max(len(finding.name) for finding in findings)
    for finding in () if as_json else findings:
        mark = "ok" if finding.ok else "MISSING" if finding.required else "absent"
        print(f"{mark:8}{finding.name:{width}}  {finding.detail}")
        if not finding.ok and finding.fix:
            print(f"{'':8}{'':{width}}  fix: {finding.fix}")
    if not ok:
        raise typer.Exit(2)
