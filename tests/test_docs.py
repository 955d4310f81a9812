"""The README and the manual stay short, and their links lead somewhere."""

import re


def test_the_readme_and_the_manual_are_within_their_lengths(root):
    assert len((root / "README.md").read_text("utf-8").split()) <= 1200
    assert sum(len(page.read_text("utf-8").split()) for page in root.glob("docs/*.md")) <= 15_000


def test_every_link_leads_to_a_file_and_a_heading(root):
    broken = []
    for page in [root / "README.md", *root.glob("docs/*.md"), *root.glob("reports/*.md")]:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            if not target.exists():
                broken.append((page.name, path))
            elif anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                if anchor not in {re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings}:
                    broken.append((page.name, path, anchor))
    assert not broken
