package yamlfile

import (
	"net/netip"
	"regexp"
	"strings"

	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/token"
)

// The signs of an IPv6 address are YAML's too: "2001:db8::" would be a key, and "[::1]:80" a list.
// Noncharacters stand for them while the lexer runs, one for one, which keeps every column.
const masks = "\ufdd1\ufdd2\ufdd3"

var (
	mask   = strings.NewReplacer(":", "\ufdd1", "[", "\ufdd2", "]", "\ufdd3")
	unmask = strings.NewReplacer("\ufdd1", ":", "\ufdd2", "[", "\ufdd3", "]")
	// word is an address in brackets with a port, or else text up to the next sign that can end an address.
	word = regexp.MustCompile(`\[[[:xdigit:]:.]+(%[\w.-]+)?\]:\d+|[^\s,\[\]{}/%]+`)
)

// lex takes each IPv6 address for plain text, with or without quotes.
func lex(text string) token.Tokens {
	if strings.ContainsAny(text, masks) {
		return lexer.Tokenize(text)
	}
	masked := word.ReplaceAllStringFunc(text, maskAddress)
	tokens := lexer.Tokenize(masked)
	if masked != text {
		for _, t := range tokens {
			t.Value, t.Origin = unmask.Replace(t.Value), unmask.Replace(t.Origin)
		}
	}
	return tokens
}

func maskAddress(w string) string {
	if strings.Count(w, ":") < 2 {
		return w
	}
	if _, err := netip.ParseAddr(w); err == nil || w[0] == '[' {
		return mask.Replace(w)
	}
	key, isKey := strings.CutSuffix(w, ":")
	if _, err := netip.ParseAddr(key); err == nil && isKey {
		return mask.Replace(key) + ":"
	}
	return w
}
