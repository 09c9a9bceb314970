package yamlfile

import (
	"slices"
	"strconv"
	"strings"
	"time"
)

// Text returns a single value as it was written, without quotes and the spaces
// around it: 1.10 is "1.10" and no is "no". Like all the methods that read a
// single value, it returns false if the node is absent, empty or wrong.
func (n Node) Text() (string, bool) { return n.text("a single value") }

func (n Node) text(what string) (string, bool) {
	if !n.expect(scalar, what) {
		return "", false
	}
	return n.value.text, true
}

// Choice returns the one of choices that the node names in any case. What is
// the noun for messages, with its article: "a mode".
func (n Node) Choice(what string, choices ...string) (string, bool) {
	text, ok := n.text(what)
	if !ok {
		return "", false
	}
	if i := slices.IndexFunc(choices, func(c string) bool { return strings.EqualFold(c, text) }); i >= 0 {
		return choices[i], true
	}
	n.Errorf("%s is not %s; %s", Quote(text), what, advice(text, choices))
	return "", false
}

// Int returns a decimal whole number from lowest to highest.
func (n Node) Int(lowest, highest int64) (int64, bool) {
	text, ok := n.text("a number")
	if !ok {
		return 0, false
	}
	v, err := strconv.ParseInt(text, 10, 64)
	if err != nil || v < lowest || v > highest {
		n.Errorf("%s is not a whole number from %d to %d", Quote(text), lowest, highest)
		return 0, false
	}
	return v, true
}

// Bool reads true, yes and on, and false, no and off, in any case.
func (n Node) Bool() (value, ok bool) {
	text, ok := n.text("true or false")
	if !ok {
		return false, false
	}
	if value, ok = ParseBool(text); !ok {
		n.Errorf("%s is neither true nor false", Quote(text))
	}
	return value, ok
}

// ParseBool is Bool for a text.
func ParseBool(text string) (value, ok bool) {
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		return true, true
	case "false", "no", "off":
		return false, true
	}
	return false, false
}

// Duration returns a time such as 500ms or 1m30s, from shortest to longest. A
// bare number is refused, since its unit would be a guess.
func (n Node) Duration(shortest, longest time.Duration) (time.Duration, bool) {
	text, ok := n.text("a duration")
	if !ok {
		return 0, false
	}
	d, err := time.ParseDuration(strings.ToLower(strings.Join(strings.Fields(text), "")))
	switch {
	case err != nil && strings.Trim(text, "0123456789.") == "" && text != "":
		n.Errorf("%s needs a unit: ms, s, m or h", Quote(text))
	case err != nil:
		n.Errorf("%s is not a duration such as 500ms, 30s or 2m", Quote(text))
	case d < shortest || d > longest:
		n.Errorf("%s is out of range; use %s to %s", Quote(text), Seconds(shortest), Seconds(longest))
	default:
		return d, true
	}
	return 0, false
}

// Seconds writes a duration for a message as specifications do: 125s, not 2m5s.
func Seconds(d time.Duration) string {
	if d < time.Second {
		return d.String()
	}
	return strconv.FormatFloat(float64(d)/float64(time.Second), 'f', -1, 64) + "s"
}
