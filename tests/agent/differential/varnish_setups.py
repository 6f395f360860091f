"""VCL of the kinds that operators have. Each has the back ends `origin` and `other`."""

from tests.agent.differential.setups import DAY, HTML, OTHER_USER, Setup, case

_FRAGMENT = '<esi:include src="/fragment?h=Cache-Control:+private"/>'
_HTTPS = {"X-Forwarded-Proto": "https", "X-Forwarded-For": "192.0.2.1", "Host": "cdn.test:8443"}

SETUPS = {
    "debian": Setup("sub vcl_recv {} sub vcl_backend_response {} sub vcl_deliver {}"),
    "esi": Setup(
        """
        sub vcl_backend_response {
            if (beresp.http.Content-Type ~ "html") {
                set beresp.do_esi = true;
                set beresp.do_gzip = bereq.url ~ "packed";
            }
        }""",
        [
            case(DAY, HTML, text=_FRAGMENT, first={"X-User": "first"}, second=OTHER_USER),
            case(DAY, HTML, text=_FRAGMENT, packed=1, etag=1, second=OTHER_USER),
            case("Cache-Control: no-store", HTML, text=_FRAGMENT, second=OTHER_USER),
            case(DAY, text=_FRAGMENT),
        ],
    ),
    "rewrites": Setup(
        r"""
        sub vcl_recv {
            if (req.url ~ "^/old/") { return (synth(301)); }
            set req.url = "/v2" + req.url;
            set req.http.X-Device = req.http.X-Device + "+";
        }
        sub vcl_backend_fetch {
            if (bereq.retries == 0) { set bereq.url = "/site" + bereq.url; }
            set bereq.http.Host = "app.internal";
        }
        sub vcl_synth {
            if (resp.status == 301) { set resp.http.Location = "/new/"; return (deliver); }
        }""",
        [case(DAY, path="/old/")],
    ),
    "tidied queries": Setup(
        r"""
        sub vcl_recv {
            set req.url = std.querysort(regsuball(req.url, "utm_[a-z]+=[^&]*&?", ""));
            unset req.http.Cookie;
        }""",
        [case(DAY, z=1, utm_source="mail", a=2)],
    ),
    "added headers": Setup(
        """
        sub vcl_backend_response {
            set beresp.http.X-Stamps = beresp.http.X-Stamps + "x";
            set beresp.http.X-Url = bereq.url;
            unset beresp.http.Server;
        }
        sub vcl_deliver {
            set resp.http.X-Seen = resp.http.X-Seen + "y";
            set resp.http.Access-Control-Allow-Origin = req.http.X-User;
            unset resp.http.X-Url;
            unset resp.http.Cache-Control;
        }"""
    ),
    "several back ends": Setup(
        """
        sub vcl_init { new pool = directors.round_robin(); pool.add_backend(other); }
        sub vcl_recv {
            if (req.url ~ "^/images/") {
                set req.backend_hint = other;
                set req.url = regsub(req.url, "^/images", "/i");
            } else if (req.url ~ "^/pool/" || req.http.X-Beta) {
                set req.backend_hint = pool.backend();
            }
        }
        sub vcl_backend_fetch { if (bereq.url ~ "^/late/") { set bereq.backend = other; } }""",
        [case(DAY, path=path) for path in ("/images/", "/pool/", "/late/")],
    ),
    "own lifetimes": Setup(
        """
        sub vcl_backend_response {
            if (bereq.url ~ "^/api/") { return (pass(1h)); }
            if (beresp.status == 200 && !beresp.http.X-Private) {
                unset beresp.http.Set-Cookie;
                set beresp.ttl = std.duration(beresp.http.X-Ttl, 1h);
                set beresp.grace = 0s;
                return (deliver);
            }
            set beresp.uncacheable = true;
        }""",
        [case(DAY, "X-Private: 1", second=OTHER_USER), case(DAY, path="/api/", second=OTHER_USER)],
        unshared="^/api/",
    ),
    "own purges": Setup(
        """
        probe default { .url = "/?status=200"; .interval = 1h; .initial = 8; }
        sub vcl_recv {
            if (req.method == "PURGE") { return (purge); }
            if (req.method == "BAN") {
                std.ban("req.url ~ " + regsub(req.url, "\\?.*", ""));
                return (synth(200, "Banned"));
            }
            set req.hash_always_miss = req.http.X-Refresh == "1";
        }"""
    ),
    "vary": Setup(
        """
        sub vcl_recv {
            set req.http.X-Device = "desk";
            if (req.http.User-Agent ~ "Mobile") { set req.http.X-Device = "phone"; }
            unset req.http.User-Agent;
        }
        sub vcl_backend_response {
            std.collect(beresp.http.Vary);
            if (beresp.http.Vary != "*") {
                set beresp.http.Vary = regsub(beresp.http.Vary + ", X-Device", "^, ", "");
            }
        }
        sub vcl_deliver {
            set resp.http.Vary = regsub(resp.http.Vary, "X-Device", "User-Agent");
        }""",
        [case(DAY, first={"User-Agent": "PC"}, second={"User-Agent": "Mobile"})],
    ),
    "tls in front": Setup(
        """
        sub vcl_recv { if (req.http.X-Forwarded-Proto != "https") { return (synth(301)); } }
        sub vcl_hash { hash_data(req.http.X-Forwarded-Proto); }""",
        [case(DAY, https=1, second={"X-Forwarded-Proto": "http"})],
        headers=_HTTPS,
    ),
    "own hash": Setup(
        """
        sub vcl_recv { if (req.method == "GET") { return (hash); } }
        sub vcl_hash { hash_data(req.http.X-User); hash_data(req.http.Cookie); }""",
        [case(DAY, second=OTHER_USER)],
    ),
    "grace": Setup(
        """
        sub vcl_backend_response {
            if (beresp.status >= 500 && bereq.is_bgfetch) { return (abandon); }
            if (beresp.ttl > 0s) { set beresp.grace = 1h; }
        }
        sub vcl_backend_error { set beresp.body = "Sorry"; return (deliver); }""",
        serves_stale=True,
    ),
    "failover by retry": Setup(
        """
        sub vcl_backend_fetch { if (bereq.retries > 0) { set bereq.backend = other; } }
        sub vcl_backend_response {
            if (beresp.status >= 500 && bereq.retries == 0) { return (retry); }
        }
        sub vcl_backend_error { if (bereq.retries == 0) { return (retry); } }"""
    ),
    "failover by restart": Setup(
        """
        sub vcl_recv { if (req.restarts > 0) { set req.backend_hint = other; return (pass); } }
        sub vcl_deliver {
            if ((resp.status == 404 || resp.status >= 500)
                && req.restarts == 0 && req.method == "GET") {
                return (restart);
            }
        }"""
    ),
    "the user's address": Setup(
        "sub vcl_backend_fetch { set bereq.http.X-User = client.ip; }",
        refused="vcl_backend_fetch uses client.ip",
    ),
}
