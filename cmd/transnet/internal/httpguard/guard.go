// Package httpguard serves HTTP so that no other user, web site or careless client can do harm:
// it checks Host, Origin and who is calling, and bounds connections and the time that each may idle.
package httpguard

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// A Guard decides which requests reach a handler.
type Guard struct {
	// Token, if set, admits whoever sends it: as a bearer token or, from a browser, as a basic authentication password.
	Token string
	// TokenFile is where the server has written the token, if it has.
	TokenFile string
	// Public lists the paths that anyone may call, and AllPublic makes that all of them.
	Public    []string
	AllPublic bool
	// Exposed is for an address that other machines can reach. Host may then name anything, and everyone needs the
	// token, since a forwarded port looks like a local caller. Otherwise this process's user and root need none,
	// and Host must name loopback, which stops DNS rebinding.
	Exposed bool
	// Origins lists the other sites whose pages may call, in the form that ParseOrigin returns.
	Origins []string
}

// Wrap returns next behind the guard.
func (g Guard) Wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("X-Frame-Options", "DENY")
		shared, r := g.share(w.Header(), r), withQueryToken(r)
		switch {
		case !g.Exposed && !namesLoopback(r.Host):
			refuse(w, http.StatusForbidden, "forbidden", fmt.Sprintf("foreign Host %q: use localhost or 127.0.0.1", r.Host))
		case shared && isPreflight(r):
			allow(w, r)
		case !shared && crossSite(r):
			refuse(w, http.StatusForbidden, "forbidden", "foreign Origin: only this server's own pages may call it, and those of an --api-origin")
		case !g.AllPublic && !slices.Contains(g.Public, r.URL.Path) && !g.knows(r):
			w.Header().Set("WWW-Authenticate", `Basic realm="transnet: any name, and the API token as password"`)
			refuse(w, http.StatusUnauthorized, "unauthorized", g.whoMayCall())
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func namesLoopback(hostport string) bool {
	host, _, err := net.SplitHostPort(hostport)
	if err != nil {
		host = strings.Trim(hostport, "[]")
	}
	ip, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && ip.IsLoopback()
}

// crossSite reports whether a browser sent r for another site. Following a link to the front
// page is harmless, and is let through.
func crossSite(r *http.Request) bool {
	if origin := r.Header.Get("Origin"); origin != "" {
		u, err := url.Parse(origin)
		return err != nil || u.Host == "" || !strings.EqualFold(u.Host, r.Host)
	}
	site := r.Header.Get("Sec-Fetch-Site")
	link := r.Method == http.MethodGet && r.URL.Path == "/" && r.Header.Get("Sec-Fetch-Mode") == "navigate"
	return (site == "cross-site" || site == "same-site") && !link
}

// knows reports whether the caller is authenticated. It refuses a wrong token even from the node's own user, so that
// the mistake shows before the same call is made from another machine.
func (g Guard) knows(r *http.Request) bool {
	if g.Token != "" && (r.Header.Get("Authorization") != "" || proxied(r)) {
		return g.hasToken(r)
	}
	return !g.Exposed && fromOwnUser(r)
}

func (g Guard) whoMayCall() string {
	const wrongToken = "the API token is missing or wrong: pass --api-token, or send it as a bearer token. "
	switch {
	case g.Token == "":
		return "this API serves only the node's own user and root: use sudo, or restart the node with an --api-token for others"
	case g.TokenFile != "":
		return wrongToken + "It is in " + g.TokenFile + ", which a restart of the node writes anew"
	case g.Exposed:
		return wrongToken + "If it is lost, restart the node with a new one"
	}
	return wrongToken + "The node's own user and root need none. If it is lost, restart the node with a new one"
}

func (g Guard) hasToken(r *http.Request) bool {
	_, given, ok := r.BasicAuth()
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); !ok && strings.EqualFold(scheme, "Bearer") {
		given = token
	}
	// Hashing first keeps the token's length out of the timing too.
	got, want := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(g.Token))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

// refuse answers in the shape of every other failure of the API.
func refuse(w http.ResponseWriter, status int, code, message string) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(struct {
		Complete bool   `json:"complete"`
		Count    int    `json:"count"`
		Error    string `json:"error"`
		Code     string `json:"code"`
	}{Error: message, Code: code})
}
