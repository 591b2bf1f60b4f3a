"""Logs that are read by the server's own format string: nginx's `log_format` or Apache's `LogFormat`."""

import re
from itertools import product

from launch.workloads.findings import excerpt
from launch.workloads.readers.files.source import Source
from launch.workloads.readers.formats.json_lines import find_json_lines, open_envelopes
from launch.workloads.readers.formats.server_logs import PREFIX, MatchedLines, match_lines
from protocol.errors import InputError

# The variables that play each role, the best first. Apache's are without % and modifiers.
_ROLES = {
    "content": "request r request_uri uri document_uri U",
    "user": "remote_addr a h {c}a {c}h realip_remote_addr remote_user u",
    "forwarded": "http_cf_connecting_ip http_x_forwarded_for proxy_add_x_forwarded_for http_x_real_ip",
    "size": "body_bytes_sent B b bytes_sent O sent_http_content_length upstream_response_length",
    "time": "msec {usec}t {msec}t {sec}t {%s}t time_iso8601 time_local t",
    "status": "status >s s",
    "method": "request_method m",
    "host": "host http_host V server_name v",
    "query": "is_args_args args query_string q",
}
# What the values look like. Any other is free text. ~ stands for a character that does not end the field.
_SHAPES = {
    r"status|>?s|(body_)?bytes_sent|[bBOISDk]|\w+_port|request_length|pid|(\{\w+\})?[pP]": r"[0-9]+|-?",
    r"request_time|msec|connection\w*|(\{\w+\})?T|\{([mu]?sec(_frac)?|%s)\}t": r"[0-9.]+|-?",
    "time_local": r"[0-9]+/\w+/[0-9:]+ [-+][0-9]+",
    "t": r"\[[^\]]+\]",
    "time_iso8601": r"[-0-9]+T[0-9:]+[-+Z][0-9:]*",
    "request|r": r"[A-Z]+ .*? [A-Z]+/[0-9.]+|.*?",
    "request_method|m": r"[-A-Z_]*",
    "(http_)?host|server_name|[vV]": r"[~&&[^/]]*[^\s/]*?",
    "(document_)?uri|U": r"/[^?]*?|~*",
    "q|is_args_args": r"\?~*\S*?|-?",
    r"\w*forwarded_for|upstream_(addr|status|\w+_(time|length))": r"[~&&[^,]]*(?:(?:, ?| : )[~&&[^,]]+)*\S*?",
    r"\w+_(addr|ip|id|uri|protocol|status)|args|query_string|scheme|http_referer|ssl_c\w+|(\{c\})?[ah]"
    r"|[AHlLX]|\{SSL_\w+\}x": r"~*\S*?",
}
_VARIABLE = re.compile(r"\$(\w+)|\$\{(\w+)\}")
_DIRECTIVE = re.compile(r"%([<>!,0-9]*)(?:\{(?:begin:|end:)?([^}]*)\})?[<>]?(\^t[io]|[a-zA-Z%])")
_STRING = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
# The whole statement, or its strings in their quotes.
_STATEMENT = re.compile(
    rf"(?i)\s*(log_?format\s+)?(?(1)(?:[\w-]+\s+)?)(?:escape=\w+\s+)?(?P<strings>(?:(?:{_STRING})\s*)+)[\w-]*;?\s*"
)
_STRFTIME = {"%T": "%H:%M:%S", "%F": "%Y-%m-%d", "%R": "%H:%M", "%D": "%m/%d/%y", "%e": "%d", "%h": "%b"}


def find_stated_log(source: Source, log_format: str) -> MatchedLines:
    """The layout, with the roles that the string's variables have."""
    forms = [log_format.strip()]
    if statement := _STATEMENT.fullmatch(log_format):  # or a format whose every field is in quotes
        forms.append("".join(part[1:-1] for part in re.findall(_STRING, statement["strings"])).strip())
    layout = _match(source, forms)
    if not layout and open_envelopes(source, find_json_lines(source)):
        layout = _match(source, forms)
    if not layout:
        number, line = source.sample[0] if source.sample else (None, "")
        raise source.error(f"its lines do not fit workload.log_format; the first is {excerpt(line)}", number)
    return layout


def _match(source: Source, forms: list[str]) -> MatchedLines | None:
    for start, (texts, variables) in product(("^", PREFIX), map(_parse, forms)):
        if layout := match_lines(source, start + _pattern(texts, variables, ".*?"), share=1 / 3):
            other = match_lines(source, start + _pattern(texts, variables, ".*"), share=0)
            return _with_roles(layout, variables, other or layout)
    return None


def _parse(log_format: str) -> tuple[list[str], list[tuple[str, str]]]:
    """The fixed texts, and between them the variables, each as it is written and as `_ROLES` names it."""
    text = re.sub(r"""\\(["'\\t])""", lambda escape: escape[1].replace("t", "\t"), log_format)
    text = re.sub(r"\$is_args\$(args|query_string)\b", "$is_args_args", text)  # with no query, nginx logs -
    is_nginx = len(_VARIABLE.findall(text)) >= len(_DIRECTIVE.findall(text))
    texts, variables, end = [""], [], 0
    for match in (_VARIABLE if is_nginx else _DIRECTIVE).finditer(text):
        texts[-1] += text[end : match.start()] + "%" * (match[0] == "%%")
        end = match.end()
        if match[0] != "%%":
            variables.append((match[0], (match[1] or match[2]).lower() if is_nginx else _apache_name(match)))
            texts.append("")
    texts[-1] += text[end:]
    if not {name for _, name in variables} & {*_ROLES["content"].split()}:
        raise InputError("workload.log_format has no $request, $request_uri or $uri, and no %r or %U")
    return texts, variables


def _apache_name(directive: re.Match[str]) -> str:
    modifiers, argument, letter = directive.groups()
    if argument and letter in "io":  # a header, by nginx's name for it
        return f"{'sent_' * (letter == 'o')}http_{argument.lower().replace('-', '_')}"
    if argument:
        return f"{{{re.sub('%.', lambda code: _STRFTIME.get(code[0], code[0]), argument)}}}{letter}"
    return ">s" if letter == "s" and ">" in modifiers else letter


def _pattern(texts: list[str], variables: list[tuple[str, str]], free_text: str) -> str:
    pattern = _literal(texts[0])
    for at, (_, name) in enumerate(variables):
        before, after = texts[at], texts[at + 1]
        shape = next((shape for names, shape in _SHAPES.items() if re.fullmatch(names, name)), free_text)
        if before.endswith('"') and after.startswith('"'):
            shape = r'(?:[^"\\]|\\.)*'
        elif name.endswith("}t") and shape == free_text:
            shape = " ?[-+]?[0-9A-Za-z]+".join(map(_literal, re.split("%.", name[1:-2])))
        shape = shape.replace("~", rf"[^\s{_literal(after[:1])}]")
        pattern += f"(?P<f{at}>{shape}){_literal(after)}"
    return pattern + r"\s*$"


def _literal(text: str) -> str:
    return "".join(rf"\x{{{ord(character):x}}}" for character in text)


def _with_roles(layout: MatchedLines, variables: list[tuple[str, str]], other: MatchedLines) -> MatchedLines:
    """`other` has read the same lines with each free text as long as it can be, and not as short."""
    layout.header, names = [written for written, _ in variables], [name for _, name in variables]
    layout.mismatch = "line that does not fit log_format"
    for role, usual in _ROLES.items():
        if present := [names.index(name) for name in usual.split() if name in names]:
            # A server may have no value for the best one, as nginx has none for $host without that header.
            layout.columns[role] = [max(present, key=lambda at: bool({*layout.values(at)} - {"", "-"}))]
    if names[layout.columns["content"][0]] not in ("uri", "document_uri", "U"):
        layout.columns.pop("query", None)  # the content has it
    parts = {name[1:-2]: at for at, name in enumerate(names) if re.fullmatch(r"\{(.*%.*|.sec_frac)\}t", name)}
    if parts and "time" not in layout.columns:
        layout.columns["time"] = list(parts.values())
        spelling = re.sub("[mu]sec_frac", "%f", " ".join(parts))
        layout.time_format = None if "%Z" in spelling else spelling
    for role, (at, *_) in layout.columns.items():
        if layout.values(at) != other.values(at):
            cause = f"free text stands on both sides of {layout.name(role)}, so the {role} may be misread"
            layout.notes.append(f"{cause}; put quotes around such fields in the server's log_format")
    return layout
