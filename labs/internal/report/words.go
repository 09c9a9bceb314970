package report

import (
	"cmp"
	"strings"

	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/internal/words"
)

// List writes "a, b and c", or "none".
func List[T any](items []T) string { return cmp.Or(words.List(items), "none") }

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
