package report

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/phloem-router/phloem/internal/terminal"
)

// Count writes a number with its noun: "1 packet", "2 entries".
func Count(n int, noun string) string {
	switch {
	case n == 1:
	case strings.HasSuffix(noun, "y"):
		noun = strings.TrimSuffix(noun, "y") + "ies"
	default:
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

// List writes "a, b and c".
func List(words []string) string {
	switch last := len(words) - 1; last {
	case -1:
		return "none"
	case 0:
		return words[0]
	default:
		return strings.Join(words[:last], ", ") + " and " + words[last]
	}
}

// Excerpt lays out the end of a router's log, to follow a sentence.
func Excerpt(router string, lines []string) string {
	if len(lines) == 0 {
		return ""
	}
	text := "\nThe log of " + router + " ends:"
	for _, line := range lines {
		text += "\n  | " + terminal.Escape(strings.ReplaceAll(line, "\t", "    "))
	}
	return text
}

// wrap breaks text into lines of at most width characters, where it can.
func wrap(text string, width int) []string {
	var lines []string
	for word := range strings.FieldsSeq(terminal.Escape(text)) {
		if last := len(lines) - 1; last >= 0 && utf8.RuneCountInString(lines[last]+word) < width {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return lines
}
