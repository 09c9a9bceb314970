package report

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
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
		text += "\n  | " + plain(strings.ReplaceAll(line, "\t", "    "))
	}
	return text
}

// plain spells out the characters that a terminal would act on.
func plain(text string) string {
	var out strings.Builder
	for _, r := range text {
		if strconv.IsPrint(r) {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return out.String()
}

// wrap breaks text into lines of at most width characters, where it can.
func wrap(text string, width int) []string {
	var lines []string
	for word := range strings.FieldsSeq(plain(text)) {
		if last := len(lines) - 1; last >= 0 && utf8.RuneCountInString(lines[last]+word) < width {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return lines
}
