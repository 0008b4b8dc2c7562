"""Included by the pages' hidden code blocks, to show the figure that the block before has drawn."""

import base64
import io

import matplotlib.pyplot as plt


def figure(description):
    """The current figure as an HTML image. The figure is closed."""
    svg = io.BytesIO()
    plt.savefig(svg, format="svg", bbox_inches="tight", metadata={"Date": None})
    plt.close()
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    return f'<p><img alt="{description}" src="{source}"></p>'
