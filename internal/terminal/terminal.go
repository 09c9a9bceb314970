// Package terminal keeps text from users and the network from acting on a
// terminal or a shell.
package terminal

import (
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Escape spells out whatever a terminal would not show as itself.
func Escape(text string) string {
	var b strings.Builder
	for _, r := range text {
		if strconv.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}

// EscapeLines is Escape that keeps the ends of lines.
func EscapeLines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = Escape(line)
	}
	return strings.Join(lines, "\n")
}

// IsPrintable reports whether a terminal would show text as itself.
func IsPrintable(text string) bool {
	return utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) })
}

// Printable quotes text that is not.
func Printable(text string) string {
	if IsPrintable(text) {
		return text
	}
	return strconv.Quote(text)
}

var safeWord = regexp.MustCompile(`^[A-Za-z0-9_./:,+@-][A-Za-z0-9_./=:,+@-]*$`)

// ShellWord quotes a word for a line that the user is to copy.
func ShellWord(word string) string {
	if safeWord.MatchString(word) {
		return word
	}
	if !IsPrintable(word) {
		quoted := strconv.Quote(word)
		return "$'" + strings.ReplaceAll(quoted[1:len(quoted)-1], "'", `\'`) + "'"
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}

// Width is the columns that text for people keeps within.
const Width = 100

// Wrap escapes text, and breaks it into lines of at most width columns, where it can.
func Wrap(text string, width int) []string {
	var lines []string
	for word := range strings.FieldsSeq(Escape(text)) {
		if last := len(lines) - 1; last >= 0 && WidthOf(lines[last]+word) < width {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return lines
}
