package yamlfile

import (
	"errors"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"
)

// parse returns the one document of a file.
func parse(data []byte) (*value, *Error) {
	text, bad := decode(data)
	if bad != nil {
		return nil, bad
	}
	file, err := parser.Parse(lexer.Tokenize(text), 0, parser.AllowDuplicateMapKey())
	if err != nil {
		return nil, syntaxError(err)
	}
	var body ast.Node
	for _, doc := range file.Docs {
		if doc.Body == nil || doc.Body.Type() == ast.DirectiveType {
			continue
		}
		if body != nil {
			return nil, positionOf(doc.Start).errorf(`a second document starts here; remove the "---" or split the file`)
		}
		body = doc.Body
	}
	b := builder{anchors: map[string]*value{}}
	return b.build(body, position{1, 1})
}

func syntaxError(err error) *Error {
	if e, ok := errors.AsType[yaml.Error](err); ok {
		return positionOf(e.GetToken()).errorf("not valid YAML: %s", e.GetMessage())
	}
	return position{}.errorf("not valid YAML: %v", err)
}

func positionOf(t *token.Token) position {
	if t == nil || t.Position == nil {
		return position{}
	}
	return position{t.Position.Line, t.Position.Column}
}
