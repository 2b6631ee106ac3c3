"""AWS. Its services name some 2,700 errors, and most JSON ones arrive as a 400, so families matter."""

from errtrace.rules.vendors import meanings as m
from errtrace.rules.vendors.table import Table

AWS = Table(
    "AWS",
    source="botocore's retry rules and service models; the common, S3 and EC2 error lists",
    codes={
        m.THROTTLED: """
            Throttling ThrottlingException ThrottledException Throttled ThrottlingError RequestThrottled
            RequestThrottledException TooManyRequestsException ProvisionedThroughputExceededException
            ProvisionedThroughputExceeded RequestLimitExceeded BandwidthLimitExceeded LimitExceededException
            SlowDown EC2ThrottledException KMSThrottlingException KMSThrottling KmsThrottled""",
        m.QUOTA_SPENT: """
            ServiceQuotaExceededException ItemCollectionSizeLimitExceededException LimitExceeded OverLimit
            ItemCollectionSizeLimitExceeded CodeStorageExceededException TooManyBuckets""",
        m.REAUTHENTICATE: """
            ExpiredToken ExpiredTokenException TokenRefreshRequired InvalidToken RequestExpired AuthFailure
            InvalidClientTokenId UnrecognizedClientException InvalidAccessKeyId InvalidSecurity
            InvalidIdentityToken MissingAuthenticationToken MissingAuthenticationTokenException""",
        m.SIGN_IN_REFUSED: """
            SignatureDoesNotMatch InvalidSignatureException IncompleteSignature IncompleteSignatureException
            RequestTimeTooSkewed AuthorizationHeaderMalformed IDPRejectedClaim NotAuthorizedException
            UserNotConfirmedException PasswordResetRequiredException RefreshTokenReuseException""",
        m.FORBIDDEN: """
            AccessDenied AccessDeniedException UnauthorizedOperation NotAuthorized AuthorizationError
            OptInRequired AllAccessDisabled AccountProblem NotSignedUp Blocked PendingVerification
            SubscriptionRequiredException RegionDisabledException""",
        m.MISSING: """
            ResourceNotFoundException NoSuchKey NoSuchBucket NoSuchUpload NoSuchVersion NoSuchEntity
            QueueDoesNotExist AWS.SimpleQueueService.NonExistentQueue""",
        m.CONFLICT: """
            ConditionalCheckFailedException ConditionalCheckFailed TransactionCanceledException
            ResourceInUseException ResourceConflictException ConflictException DuplicateItemException
            IdempotentParameterMismatch IdempotentParameterMismatchException IdempotencyParameterMismatch
            BucketAlreadyExists BucketAlreadyOwnedByYou BucketNotEmpty InvalidBucketState InvalidObjectState
            PreconditionFailed PreconditionNotMetException DependencyViolation DeleteConflict
            IncorrectState IncorrectInstanceState MessageNotInflight""",
        m.CONTENDED: """
            TransactionConflictException TransactionConflict TransactionInProgressException
            ReplicatedWriteConflictException PriorRequestNotComplete OperationAborted
            ConditionalRequestConflict ConcurrentModification ConcurrentModificationException
            ConcurrentAccess ConcurrentTagAccess PurgeQueueInProgress QueueDeletedRecently
            RetryableConflictException""",
        m.BUSINESS_RULE: "MessageRejected UserLambdaValidationException OptedOut EndpointDisabled",
        m.UNAVAILABLE: """
            ServiceUnavailable ServiceUnavailableException Unavailable RequestTimeout RequestTimeoutException
            InsufficientInstanceCapacity InsufficientCapacity InsufficientCapacityException
            InsufficientHostCapacity ModelNotReadyException ResourceNotReadyException
            IDPCommunicationError""",
        m.INTERRUPTED: "ModelTimeoutException DependencyTimeoutException",
        m.SERVER_ERROR: """
            InternalError InternalFailure InternalServerError InternalServerException ServiceException""",
        m.UNSUPPORTED: "NotImplemented",
        m.INVALID: """
            ValidationException ValidationError SerializationException MissingParameter MissingAction
            EntityTooLarge EntityTooSmall BadDigest IncompleteBody PermanentRedirect""",
    },
    hints={
        m.THROTTLED: "*Throttl* *RateExceeded*",
        m.MISSING: "*NotFound* NoSuch* *DoesNotExist* *NonExistent*",
        m.FORBIDDEN: "*AccessDenied*",
        m.CONFLICT: "*Exists *ExistsException *AlreadyExist* *InUse* *.Duplicate Invalid*State* *Conflict*",
        m.QUOTA_SPENT: "*QuotaExceeded* *LimitExceeded*",
        m.SERVER_ERROR: "Internal*",
        m.INVALID: "Invalid* Malformed*",
    },
)
