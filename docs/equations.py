"""A hook for MkDocs. It turns the equations into MathML, which browsers draw with no script."""

import html
import re

from latex2mathml.converter import convert

DISPLAYED = re.compile(r'(?s)<div class="arithmatex">\\\[(.*?)\\\]</div>')


def on_page_content(content, **context):
    def drawn(match):
        return f'<div class="equation">{convert(html.unescape(match[1]), display="block")}</div>'

    return DISPLAYED.sub(drawn, content)
