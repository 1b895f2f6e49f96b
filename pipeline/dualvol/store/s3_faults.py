"""What the failure of a request to S3 means.

Only a reply's status and code are repeated. Its text, and botocore's, can hold a key or a URL.
"""

import re
from dataclasses import dataclass

import aiohttp
import botocore.exceptions as boto
from botocore.parsers import ResponseParserError

from dualvol.store.outage import ServerError, SettingsError

_WAIT = "When it is back,"
_CHECK_KEYS = "Check the AWS_* variables and the bucket's policy, then"
_FULL = ("QuotaExceeded", "XMinioAdminBucketQuotaExceeded", "XMinioStorageFull")
_STALE_KEYS = ("ExpiredToken", "InvalidToken", "InvalidTokenId", "TokenRefreshRequired")
_MISADDRESSED = ("AuthorizationHeaderMalformed", "InvalidBucketName", "PermanentRedirect")
_INTERRUPTED = ("IncompleteBody", "RequestTimeout", "XAmzContentSHA256Mismatch")
# 404 is a gateway's that has lost its server, and 409 is AWS's when two create a file at once.
_PASSING = (404, 408, 409, 429, 500, 502, 503, 504)
_TIMEOUTS = (TimeoutError, boto.ConnectTimeoutError, boto.ReadTimeoutError)
_BROKEN = (
    OSError,
    aiohttp.ClientError,
    boto.HTTPClientError,
    boto.IncompleteReadError,
    ResponseParserError,
)


@dataclass(frozen=True)
class Fault:
    cause: str
    remedy: str = _WAIT
    passing: bool = False  # whether the same request may succeed in a moment
    kind: type[ServerError] = ServerError

    def error(self, url: str) -> ServerError:
        advice = f"{self.remedy} run the same command again"
        return self.kind(f"store: cannot use {url}: {self.cause}. {advice}")


def reply_to(error: BaseException) -> tuple[int, str] | None:
    """The status and code, if the server answered. s3fs keeps botocore's error as the cause."""
    for each in (error, error.__cause__):
        if isinstance(each, boto.ClientError):
            status = each.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
            code = str(each.response.get("Error", {}).get("Code"))
            return status, code if re.fullmatch(r"[A-Z][a-z]\w{1,60}|X\w{1,60}", code) else ""
    return None


def fault_of(error: Exception) -> Fault | None:
    """None if it is the server's true answer about a file: missing, too short, or there already."""
    if (reply := reply_to(error)) is not None:
        return _refusal(*reply)
    if isinstance(error, FileNotFoundError):  # s3fs has listed it, and found nothing
        return None
    return _silence(error)


def _refusal(status: int, code: str) -> Fault | None:
    said = f"{status} {code}".strip()
    if code == "NoSuchKey" or status in (412, 416):
        return None
    if code == "NoSuchBucket":
        return _of_settings("the bucket does not exist", "Create it or mend its name, then")
    if code in _FULL or status == 507:
        return Fault(f"the bucket is full ({said})", "Free some space, then")
    if code == "RequestTimeTooSkewed":
        return Fault("this machine's clock is far from the server's", "Set it, then")
    if code in _STALE_KEYS or status in (401, 403):
        return _of_settings(f"the server refused the credentials ({said})")
    if code in _MISADDRESSED:
        remedy = "Check the bucket's name, AWS_ENDPOINT_URL and the region, then"
        return _of_settings(f"the server answered {said}", remedy)
    if code in _INTERRUPTED or status in _PASSING:
        return Fault(f"the server answered {said}", passing=True)
    return Fault(f"the server answered {said}", "See its log, then")


def _silence(error: Exception) -> Fault:
    """A request that was never sent, or got no whole reply."""
    if isinstance(error, boto.NoCredentialsError | boto.PartialCredentialsError):
        return _of_settings("no credentials were found")
    if isinstance(error, boto.SSLError):
        return _of_settings("TLS failed", "Check AWS_ENDPOINT_URL and AWS_CA_BUNDLE, then")
    if isinstance(error, _TIMEOUTS):
        return Fault("the server did not answer in time", passing=True)
    if isinstance(error, boto.ConnectionError):
        remedy = "If AWS_ENDPOINT_URL is right, wait for the server, then"
        return Fault("the server cannot be reached", remedy, passing=True)
    if isinstance(error, _BROKEN):
        return Fault("the connection to the server broke", passing=True)
    cause = f"no request could be made ({type(error).__name__})"
    return _of_settings(cause, "Check the AWS_* variables and files, then")


def _of_settings(cause: str, remedy: str = _CHECK_KEYS) -> Fault:
    return Fault(cause, remedy, kind=SettingsError)
