"""Reads the dashboard's pages and sends their forms as a browser would, without one."""

import html
import re


def text_of(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def rows_of(page):
    body = page.partition("<tbody>")[2].partition("</tbody>")[0]
    return [text_of(each) for each in re.findall(r"<tr.*?</tr>", body, re.DOTALL)]


def tiles_of(page):
    return [text_of(each) for each in re.findall(r'<a class="tile.*?</a>', page, re.DOTALL)]


def _attributes(tag):
    return {name: html.unescape(value) for name, value in re.findall(r'(\w+)="([^"]*)"', tag)}


class Visitor:
    def __init__(self, fleet):
        self.fleet, (self.session, _) = fleet, fleet.log_in()

    def open(self, path):
        self._show(self.session.get(self.fleet.url + path))
        return self

    def press(self, words, **typed):
        """Presses the first button with these words. Boxes count as ticked where the page has them so."""
        forms = re.findall(r"(<form[^>]*>)(.*?)</form>", self.page, re.DOTALL)
        form, body, button = next(
            (_attributes(tag), body, _attributes(found[1]))
            for tag, body in forms
            if (found := re.search(rf"<button([^>]*)>{re.escape(words)}<", body))
        )
        ticked = re.findall(rf'<input[^>]*form="{form.get("id")}"[^>]* checked>', self.page)
        given = [*map(_attributes, re.findall(r'<input[^>]*value="[^>]*>', body) + ticked), button]
        fields = {each["name"]: each.get("value", "on") for each in given if "name" in each}
        address = self.fleet.url + button.get("formaction", form["action"])
        self._show(self.session.post(address, {**fields, **typed}))
        return self

    def _show(self, reply):
        assert reply.status_code == 200, reply.text
        self.page, self.text, self.path = (
            reply.text,
            text_of(reply.text),
            reply.url.removeprefix(self.fleet.url),
        )
        result = re.search(r'class="card result.*?<span>(.*?)</span>', self.page, re.DOTALL)
        self.result = result and text_of(result[1])
