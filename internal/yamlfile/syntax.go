package yamlfile

import (
	"errors"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"
)

// parse returns the one document of a file.
func parse(data []byte) (root *value, bad *Error) {
	// A running router reads files too, and must outlive a fault in the parser.
	defer func() {
		if fault := recover(); fault != nil {
			root, bad = nil, position{}.errorf("not valid YAML: the parser gave up: %v", fault)
		}
	}()
	lines, bad := decode(data)
	if bad != nil {
		return nil, bad
	}
	tokens, bad := oneDocument(tokenize(lines, len(data)))
	if bad != nil {
		return nil, bad
	}
	if bad = checkLegacyBytes(tokens, lines); bad != nil {
		return nil, bad
	}
	if tokens, bad = prepare(rejoinItems(tokens)); bad != nil {
		return nil, bad
	}
	file, err := parser.Parse(tokens, 0, parser.AllowDuplicateMapKey())
	if err != nil {
		return nil, syntaxError(err, lines)
	}
	b := builder{anchors: map[string]*value{}, open: map[string]bool{}}
	if len(file.Docs) == 0 {
		return b.build(nil, position{1, 1})
	}
	return b.build(file.Docs[0].Body, position{1, 1})
}

// causes gives the usual reason for those of the parser's messages that do not.
// The first that matches is used.
var causes = []struct{ message, cause string }{
	{"mapping value is not allowed", `a value runs into a key; the next line may be indented too far, or text with ": " needs quotes`},
	{"value is not allowed", "this does not line up with the lines above it; check the indentation and the dashes"},
	{"non-map value is specified", `expected "key: value", with a space after the colon`},
	{"unexpected key name", `expected "key: value", with a space after the colon`},
	{"',' or ']' must be specified", `expected "," or "]"; text with brackets needs quotes`},
	{"',' or '}' must be specified", `expected "," or "}"; text with brackets needs quotes`},
	{"sequence end token", `this "[" is never closed`},
	{"could not find flow mapping end", `this "{" is never closed`},
	{"'`' is a reserved", "a backquote cannot start a value; if this is a Markdown fence, remove it"},
	{"could not find end character", "this quote is never closed"},
}

func syntaxError(err error, lines []string) *Error {
	e, ok := errors.AsType[yaml.Error](err)
	if !ok {
		return position{}.errorf("not valid YAML: %v", err)
	}
	t, message := e.GetToken(), e.GetMessage()
	if star := starBefore(t); star != nil {
		return positionOf(star).errorf(`not valid YAML: text that starts with "*" needs quotes`)
	}
	if at := positionOf(t); at.line > 0 && at.line <= len(lines) {
		if cause := typographic(lines[at.line-1]); cause != "" {
			return at.errorf("not valid YAML: this line has %s", cause)
		}
	}
	for _, c := range causes {
		if strings.HasPrefix(message, c.message) {
			message = c.cause
			break
		}
	}
	return positionOf(t).errorf("not valid YAML: %.200s", message)
}

// starBefore finds a "*" with no name at or just before t. It was meant as a glob.
func starBefore(t *token.Token) *token.Token {
	for range 3 {
		if t == nil {
			break
		}
		if t.Type == token.AliasType && (t.Next == nil || isPunctuation(t.Next) || t.Next.Value == ":") {
			return t
		}
		t = t.Prev
	}
	return nil
}

func positionOf(t *token.Token) position {
	if t == nil || t.Position == nil {
		return position{}
	}
	return position{t.Position.Line, t.Position.Column}
}
