"""The few words in which other languages say the same failures, so that the English phrases read them too.

Each entry is an English wording, then its equivalents, separated by white space. `_` is a gap between words.
"""

import re
from functools import cache

_GLOSSARY = {
    "success": "成功 正常 已发送 успешн успех éxito exitos sucesso succès erfolgreich sukses",
    "no error": "无错误 没有错误 без_ошибок нет_ошибок ошибок_нет sin_error sem_erro kein_fehler",
    "failed": """失败 失敗 不成功 未成功 실패 не_удалось неуспешн falha falló échec échoué fehlgeschlagen
        gagal""",
    "error": "错误 錯誤 异常 エラー 오류 ошибка",
    "invalid": """无效 無效 無効 非法 不合法 不正确 不正 有误 잘못된 неверн некорректн недопустим неправильн
        inválid incorrecto incorrecta incorreto incorreta no_válid no_es_válid non_valid ungültig falsch
        fehlerhaft ongeldig geçersiz nieprawidłow neplatn tidak_valid""",
    "required": """不能为空 必填 缺少 缺失 必須 필수 обязател не_указан obligatori obrigatóri requerid
        obligatoire manquant erforderlich fehlt""",
    "not found": """不存在 未找到 找不到 見つかりません 存在しません 찾을_수_없 не_найден не_существует
        no_encontrad no_existe não_encontrad não_existe introuvable non_trouvé non_trovat nicht_gefunden
        existiert_nicht niet_gevonden nie_znaleziono tidak_ditemukan""",
    "already exists": """已存在 已经存在 既に存在 すでに存在 이미_존재 уже_существует ya_existe já_existe
        já_cadastrad existe_déjà esiste_già existiert_bereits bereits_vorhanden bestaat_al""",
    "expired": "过期 失效 期限切れ 만료 истек истёк просрочен expirad expiré abgelaufen",
    "access denied": """无权 没有权限 权限不足 拒绝访问 権限がありません 권한이_없 доступ_запрещ нет_доступа
        недостаточно_прав acceso_denegado acesso_negado accès_refusé zugriff_verweigert keine_berechtigung""",
    "unauthenticated": "未登录 请先登录 请登录 не_авторизован no_autenticad não_autenticad nicht_angemeldet",
    "too many requests": """频繁 限流 频率超 слишком_много_запросов demasiadas_solicitudes muitas_requisições
        trop_de_requêtes zu_viele_anfragen""",
    "maximum reached": "达到上限 已达上限 超过上限 превышен_лимит",
    "insufficient funds": """余额不足 残高不足 недостаточно_средств saldo_insuficiente fondos_insuficientes
        solde_insuffisant""",
    "service unavailable": "系统繁忙 服务不可用 сервис_недоступен",
    "internal": "内部 внутренняя",
    "system": "系统",
    "parameter": "参数 パラメータ параметр parámetro parâmetro paramètre",
    "signature": "签名 署名 подпись assinatura",
    "password": "密码 パスワード 비밀번호 пароль contraseña senha mot_de_passe passwort",
    "credentials": "密钥 秘钥 令牌 凭证 токен credenciales credenciais identifiants zugangsdaten",
    "authentication": """认证 鉴权 認証 인증 авторизаци аутентификаци autenticación autenticação
        authentification authentifizierung anmeldung""",
}
_ENGLISH = {word.replace("_", " "): english for english, row in _GLOSSARY.items() for word in row.split()}
#: From here on, Unicode has the scripts whose words run into each other.
_UNSPACED = "\u2e80"


@cache
def _pattern(only_ascii: bool) -> re.Pattern[str]:
    longest_first = sorted((word for word in _ENGLISH if word.isascii() or not only_ascii), key=len)[::-1]
    whole = "|".join(word for word in longest_first if word >= _UNSPACED) or "(?!)"
    stems = "|".join(word for word in longest_first if word < _UNSPACED)
    return re.compile(rf"({whole})|\b({stems})[^\W\d_]{{0,4}}\b")


def in_english(text: str) -> str:
    """Lower-case `text`, with the words that the glossary has put into English."""
    return _pattern(text.isascii()).sub(lambda found: f" {_ENGLISH[found[1] or found[2]]} ", text)
