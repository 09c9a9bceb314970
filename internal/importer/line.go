package importer

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/yamlfile"
)

// A line is one of the file's, with what is known of its outcome.
type line struct {
	number int
	// text has one space between words, and no prompt.
	text   string
	indent int
	// header opens the block that the line is in.
	header *line
	// empty marks a blank line, a comment, or the end of a block.
	empty bool
	// foreign marks text around or inside a configuration, which is not to be read as a command.
	foreign bool
	// implied marks a line that carries over with no key.
	implied bool
	// refusals say why the line or a part of it is left out, and differences how the rest behaves otherwise.
	refusals, differences []string
	// ifUnused is the reason to give if nothing turns out to cite the line, or one in its block.
	ifUnused string
}

// maxReasons keeps the note of a line with a long list readable.
const maxReasons = 4

func addReason(reasons []string, reason string) []string {
	if len(reasons) == maxReasons || slices.Contains(reasons, reason) {
		return reasons
	}
	return append(reasons, reason)
}

func (l *line) refuse(format string, args ...any) {
	l.refusals = addReason(l.refusals, fmt.Sprintf(format, args...))
}

func (l *line) differs(format string, args ...any) {
	l.differences = addReason(l.differences, fmt.Sprintf(format, args...))
}

func (l *line) setAside(reason string) {
	l.foreign, l.empty = true, false
	l.refuse("%s", reason)
}

func (l *line) isCommand() bool { return !l.empty && !l.foreign }

func (l *line) whyLeftOut() string {
	for at := l; at != nil; at = at.header {
		if len(at.refusals) > 0 {
			return strings.Join(at.refusals, "; ")
		}
		if at.ifUnused != "" {
			return at.ifUnused
		}
	}
	return "what it belongs to does not carry over"
}

var secret = regexp.MustCompile(`(?i)(^|[ -])(password|passwd|secret|key|key-string|md5|community|psk|ascii|snmp-server (?:host|user)|authentication) .*`)

// shown is the line as a note has it, since notes end up in logs and tickets.
func (l *line) shown() string { return shorten(secret.ReplaceAllString(l.text, "$1$2 ...")) }

func shorten(text string) string {
	const most = 100
	if runes := []rune(text); len(runes) > most {
		return string(runes[:most]) + "..."
	}
	return text
}

var (
	// pager matches the prompt of a pager, with what erases it.
	pager = regexp.MustCompile(` ?(?:<--- More --->|--More--) ?(?:\x08+ +\x08+|\x08+)?`)
	// escapes matches a terminal's control sequences, and its titles.
	escapes = regexp.MustCompile(`\x1b(?:\[[0-9;?]*[ -/]*[@-~]|\][^\a]*\a|[=>])`)
	// erasedPager is the form that returns the carriage, which would otherwise count as the end of a line.
	erasedPager = regexp.MustCompile(`--More--(?:\x1b\[[0-9]*m| )*\r(?: +\r|\x1b\[K)`)
)

func readLines(name string, data []byte) ([]*line, error) {
	if len(data) <= yamlfile.MaxSize {
		data = erasedPager.ReplaceAll(data, nil)
	}
	plain, err := yamlfile.Plain(name, data)
	if err != nil {
		return nil, err
	}
	if bytes.IndexByte(plain, 0) >= 0 {
		return nil, &yamlfile.Error{File: name, Message: "this is not a text file; if it is an archive, unpack it first"}
	}
	var lines []*line
	for text := range strings.Lines(string(plain)) {
		text = pager.ReplaceAllString(escapes.ReplaceAllString(text, ""), "")
		l := &line{number: len(lines) + 1, text: strings.Join(strings.Fields(text), " ")}
		l.indent = len(text) - len(strings.TrimLeft(text, " \t"))
		l.empty = l.text == "" || l.text[0] == '#' || l.text[0] == '!'
		lines = append(lines, l)
	}
	markBanners(lines)
	markCapture(lines)
	return lines, nil
}
