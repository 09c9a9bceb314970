package yamlfile

import (
	"net/netip"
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
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		return true, true
	case "false", "no", "off":
		return false, true
	}
	n.Errorf("%s is neither true nor false", Quote(text))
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

// Addr returns an IPv4 address.
func (n Node) Addr() (netip.Addr, bool) {
	const what = "an IPv4 address such as 10.0.0.1"
	p, hasLength, ok := n.ipv4(what)
	if ok && hasLength {
		n.Errorf("%s has a length, which does not belong here; did you mean \"%s\"?", Quote(n.value.text), p.Addr())
		return netip.Addr{}, false
	}
	return p.Addr(), ok
}

// HostPrefix returns an IPv4 address with the length of its network, as an
// interface has it: 10.0.0.1/24.
func (n Node) HostPrefix() (netip.Prefix, bool) {
	p, hasLength, ok := n.ipv4("an IPv4 address with a length, such as 10.0.0.1/24")
	if ok && !hasLength {
		n.Errorf("%s needs the length of its network, as in \"%s/24\"", Quote(n.value.text), p.Addr())
		return netip.Prefix{}, false
	}
	return p, ok
}

// Prefix returns a block of IPv4 addresses, with no bit set beyond its length.
func (n Node) Prefix() (netip.Prefix, bool) {
	p, hasLength, ok := n.ipv4("an IPv4 prefix (address/length)")
	switch {
	case !ok:
	case !hasLength:
		n.Errorf("%s is an address, not a prefix; add a length, as in \"%s\"", Quote(n.value.text), likelyPrefix(p.Addr()))
	case p != p.Masked():
		n.Errorf("%s has bits set beyond its length; did you mean \"%s\", or \"%s/32\" for the one address?", Quote(n.value.text), p.Masked(), p.Addr())
	default:
		return p, true
	}
	return netip.Prefix{}, false
}

// likelyPrefix takes the trailing zero bytes of an address for its host part.
func likelyPrefix(a netip.Addr) netip.Prefix {
	bits := 32
	for b := a.As4(); bits > 0 && b[bits/8-1] == 0; {
		bits -= 8
	}
	return netip.PrefixFrom(a, bits)
}

// ipv4 reads an address that may have a length.
func (n Node) ipv4(what string) (p netip.Prefix, hasLength, ok bool) {
	text, ok := n.text(what)
	if !ok {
		return netip.Prefix{}, false, false
	}
	address, length, hasLength := strings.Cut(text, "/")
	if !hasLength {
		length = "32"
	}
	a, err := netip.ParseAddr(strings.TrimSpace(address))
	bits, lengthErr := strconv.ParseUint(strings.TrimSpace(length), 10, 8)
	switch {
	case err != nil:
		n.Errorf("%s is not %s", Quote(text), what)
	case !a.Is4():
		n.Errorf("%s is IPv6, which is not supported yet", Quote(text))
	case lengthErr != nil || bits > 32:
		n.Errorf("%s needs a length from 0 to 32 after the slash", Quote(text))
	default:
		return netip.PrefixFrom(a, int(bits)), hasLength, true
	}
	return netip.Prefix{}, false, false
}
