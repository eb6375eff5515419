package addressing

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// identifier matches $$, $Name$ and $Name%05d$. Widths have at most two digits, which bounds the result.
var identifier = regexp.MustCompile(`\$(?:(RepresentationID|Bandwidth|Number|Time)(?:%0?(\d{0,2})([diuxXo]))?)?\$`)

// Values fill a template.
type Values struct {
	ID                      string
	Bandwidth, Number, Time uint64
}

// Expand fills in every identifier of template.
func Expand(template string, v Values) string {
	return identifier.ReplaceAllStringFunc(template, func(match string) string {
		m := identifier.FindStringSubmatch(match)
		switch m[1] {
		case "":
			return "$"
		case "RepresentationID":
			return v.ID
		}
		value := map[string]uint64{"Bandwidth": v.Bandwidth, "Number": v.Number, "Time": v.Time}[m[1]]
		width, _ := strconv.Atoi(m[2])
		verb := "d"
		if strings.ContainsAny(m[3], "xXo") {
			verb = m[3]
		}
		return fmt.Sprintf("%0*"+verb, width, value)
	})
}

// ExpandFixed fills in only the identifiers that are the same for every segment.
func ExpandFixed(template string, v Values) string {
	return identifier.ReplaceAllStringFunc(template, func(match string) string {
		if strings.HasPrefix(match, "$Rep") || strings.HasPrefix(match, "$Band") {
			return Expand(match, v)
		}
		return match
	})
}

// Known reports whether Expand understands all of template.
func Known(template string) bool {
	return !strings.Contains(identifier.ReplaceAllString(template, ""), "$")
}
