package yamlfile

import (
	"strings"
	"unicode"

	"github.com/goccy/go-yaml/token"
)

// rejoinItems mends list items such as the one in {link: [r1:eth1]}. Anywhere
// inside braces the lexer cuts text at its first colon, although a colon with
// no space after it is part of the text. A key written {mtu:1500} stays cut,
// since nothing else can have been meant.
func rejoinItems(tokens token.Tokens) token.Tokens {
	var out token.Tokens
	var inList []bool // for each open bracket
	for i := 0; i < len(tokens); i++ {
		t := tokens[i]
		switch t.Type {
		case token.SequenceStartType, token.MappingStartType:
			inList = append(inList, t.Type == token.SequenceStartType)
		case token.SequenceEndType, token.MappingEndType:
			inList = inList[:max(0, len(inList)-1)]
		}
		if len(inList) > 0 && inList[len(inList)-1] && wasCut(tokens[i:]) {
			origin := t.Origin + ":" + tokens[i+2].Origin
			t = token.String(strings.TrimSpace(origin), origin, t.Position)
			i += 2
		}
		out.Add(t)
	}
	return out
}

// wasCut reports whether tokens start with plain text, a colon, and at once
// more plain text.
func wasCut(tokens token.Tokens) bool {
	plain := func(t *token.Token) bool { return t.Indicator == token.NotIndicator && t.Type != token.InvalidType }
	return len(tokens) >= 3 && plain(tokens[0]) && tokens[1].Type == token.MappingValueType && plain(tokens[2]) &&
		strings.IndexFunc(tokens[2].Origin, unicode.IsSpace) != 0
}
