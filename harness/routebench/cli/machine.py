"""Commands about this machine."""

import typer


def doctor() -> None:
    """Say what this machine can do, and the command that mends what it lacks."""
    from routebench.doctor import diagnose

    findings = diagnose()
    width = max(len(finding.name) for finding in findings)
    for finding in findings:
        mark = "ok" if finding.ok else "MISSING" if finding.required else "absent"
        print(f"{mark:8}{finding.name:{width}}  {finding.detail}")
        if not finding.ok and finding.fix:
            print(f"{'':8}{'':{width}}  fix: {finding.fix}")
    if any(finding.required and not finding.ok for finding in findings):
        raise typer.Exit(2)
