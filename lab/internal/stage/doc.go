// Package stage runs real programs, nginx and braid, inside the namespaces of package emulate.
package stage
