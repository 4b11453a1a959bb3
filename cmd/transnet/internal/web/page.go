// Package web holds the two web pages: a running node's, which calls only the
// node's HTTP API, and the simulator's, with the routes behind it.
package web

import (
	"embed"
	"net/http"
)

//go:embed static
var static embed.FS

// policy lets a page load only from its own server. Trusted Types makes the browser refuse to turn any string into
// markup, so a bug in our scripts cannot turn stored text into HTML.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// NodePage returns the page of a running node, to be served at / beside its API.
func NodePage() http.Handler { return page("node.html") }

// page serves the named file at /, and the files that it loads.
func page(front string) *http.ServeMux {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, r *http.Request) { serveFile(w, r, front) })
	mux.HandleFunc("GET /static/{name}", func(w http.ResponseWriter, r *http.Request) {
		serveFile(w, r, r.PathValue("name"))
	})
	return mux
}

func serveFile(w http.ResponseWriter, r *http.Request, name string) {
	w.Header().Set("Content-Security-Policy", policy)
	w.Header().Set("Referrer-Policy", "no-referrer")
	w.Header().Set("Cache-Control", "no-cache") // an upgrade must not mix old scripts with new
	http.ServeFileFS(w, r, static, "static/"+name)
}
