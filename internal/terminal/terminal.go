// Package terminal keeps text from users and the network from acting on a
// terminal.
package terminal

import (
	"strconv"
	"strings"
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
