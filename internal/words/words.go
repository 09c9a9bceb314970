// Package words holds the bits of English grammar that reports share.
package words

import (
	"fmt"
	"strings"
	"time"
)

// Count writes a number with its noun: "1 packet", "2 entries".
func Count[N int | uint64](n N, noun string) string {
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
func List(items []string) string {
	if last := len(items) - 1; last > 0 {
		return strings.Join(items[:last], ", ") + " and " + items[last]
	}
	return strings.Join(items, "")
}

// Span writes a time in whole seconds: "1m5s".
func Span(seconds float64) string { return (time.Duration(seconds) * time.Second).String() }
