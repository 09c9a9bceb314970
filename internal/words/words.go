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

// Of writes each item as fmt does.
func Of[T any](items []T) (texts []string) {
	for _, item := range items {
		texts = append(texts, fmt.Sprint(item))
	}
	return texts
}

// List writes "a, b and c".
func List[T any](items []T) string {
	texts := Of(items)
	if last := len(texts) - 1; last > 0 {
		return strings.Join(texts[:last], ", ") + " and " + texts[last]
	}
	return strings.Join(texts, "")
}

// Span writes a time in whole seconds: "1m5s".
func Span(seconds float64) string { return (time.Duration(seconds) * time.Second).String() }
