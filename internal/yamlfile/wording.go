package yamlfile

import (
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
)

// maxQuoted is the most characters of a value that a message repeats.
const maxQuoted = 64

// Nearest returns the known word that was probably meant, if one is close
// enough: a slip of the fingers, another case, or an abbreviation. Of equally
// close words it returns the first.
func Nearest(word string, known []string) (string, bool) {
	length := utf8.RuneCountInString(word)
	if length == 0 || length > maxQuoted {
		return "", false
	}
	word = strings.ToLower(word)
	best, bestDistance := -1, length/3+1
	for i, k := range known {
		if d := distance(word, strings.ToLower(k)); d < bestDistance {
			best, bestDistance = i, d
		}
	}
	if best >= 0 {
		return known[best], true
	}
	for _, k := range known {
		lower := strings.ToLower(k)
		if min(length, len(lower)) >= 3 && (strings.HasPrefix(lower, word) || strings.HasSuffix(lower, word) || strings.HasPrefix(word, lower)) {
			return k, true
		}
	}
	return "", false
}

// distance counts edits, taking two swapped neighbours for one.
func distance(a, b string) int {
	if len(a) == len(b) && a != b {
		i := 0
		for a[i] == b[i] {
			i++
		}
		if i+1 < len(a) && a[i] == b[i+1] && a[i+1] == b[i] && a[i+2:] == b[i+2:] {
			return 1
		}
	}
	return levenshtein.ComputeDistance(a, b)
}

// Quote quotes text from a file for a message, and shortens it if it is long.
func Quote(text string) string {
	count := 0
	for i := range text {
		if count++; count > maxQuoted {
			return strconv.Quote(text[:i]) + "..."
		}
	}
	return strconv.Quote(text)
}

var (
	curlyQuote = regexp.MustCompile(`^([^#]*[ \[{,])?[“”„‘’«]`)
	longDash   = regexp.MustCompile(`^ *[‐‑‒–—−•] `)
)

// typographic names the sign that a word processor or a web page has put in place
// of one of YAML's, or returns "". It is asked only about text that is wrong.
func typographic(text string) string {
	switch {
	case longDash.MatchString(text):
		return `a typographic dash or bullet; use a plain "-"`
	case curlyQuote.MatchString(text):
		return "typographic quotes; use plain ones"
	}
	return ""
}

// advice ends a message about a word that is not among the known ones.
func advice(word string, known []string) string {
	if near, ok := Nearest(word, known); ok {
		return "did you mean " + Quote(near) + "?"
	}
	const most = 32
	switch last := len(known) - 1; {
	case last < 0:
		return "there is none to choose from"
	case last == 0:
		return "use " + known[0]
	case last >= most:
		return "use one of " + strings.Join(known[:most], ", ") + ", ..."
	default:
		return "use " + strings.Join(known[:last], ", ") + " or " + known[last]
	}
}
