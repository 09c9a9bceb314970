package setting

import (
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/yamlfile"
)

// maxPassword is the longest key of RFC 2385, section 4.5.
const maxPassword = 80

// Password reads that key of a peer, and keeps the text out of its errors. A key with nothing after it is one, since a
// session would otherwise go unsigned for a "#" that lacks its quotes.
func Password(peer yamlfile.Mapping) string {
	n := peer.Get("password")
	text, ok := n.Text()
	given := slices.ContainsFunc(peer.Entries(), func(e yamlfile.Entry) bool { return e.Name == "password" })
	switch {
	case !given, !ok && n.Exists():
	case text == "":
		n.Errorf("the password is empty; put it in quotes, or remove the key")
	case strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }):
		n.Errorf("a password may have only printable ASCII characters")
	case len(text) > maxPassword:
		n.Errorf("a password may have at most %d characters", maxPassword)
	}
	return text
}
