// Package report writes the results of simulations and comparisons as tables, JSON, CSV and HTML.
package report

import (
	"embed"
	"html/template"
	"strings"
)

//go:embed *.html
var templates embed.FS

var pages = template.Must(template.ParseFS(templates, "*.html"))

// inert keeps a spreadsheet from taking text for a formula.
func inert(text string) string {
	if strings.IndexAny(text, "=+-@\t\r") == 0 {
		return "'" + text
	}
	return text
}
