AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: Bagback's restoration workers, on Lambda and SQS. See docs/lambda.md.

Parameters:
  SettingsSecretArn:
    Type: String
    Description: A Secrets Manager secret that holds the workers' variables as JSON, the Registry's key among them.
    AllowedPattern: arn:[\w-]+:secretsmanager:.+
  PreservationBuckets:
    Type: String
    Description: The names of the buckets to read and thaw, as one pattern such as aptrust.preservation.*
    AllowedPattern: "[a-z0-9][a-z0-9.*-]+"
  RestorationBuckets:
    Type: String
    Description: The names of the buckets to deliver to, as one pattern such as aptrust.restore.*
    AllowedPattern: "[a-z0-9][a-z0-9.*-]+"
  SegmentWorkers:
    Type: Number
    Description: The most segments in hand at once.
    Default: 100
    MinValue: 2
    MaxValue: 1000
  PublishUrl:
    Type: String
    Description: Whether to open a function URL, behind a password, to which NSQ can relay requests.
    AllowedValues: [enabled, disabled]
    Default: disabled
  SubnetIds:
    Type: CommaDelimitedList
    Description: Subnets, separated by commas, if the Registry can be reached only from a VPC.
    Default: ""
  SecurityGroupIds:
    Type: CommaDelimitedList
    Description: Security groups for those subnets, separated by commas.
    Default: ""

Conditions:
  Publishes: !Equals [!Ref PublishUrl, enabled]
  InVpc: !Not [!Equals [!Join ["", !Ref SubnetIds], ""]]

Globals:
  Function:
    CodeUri: dist/bagback-lambda.zip
    Runtime: nodejs24.x
    Architectures: [arm64]
    MemorySize: 512
    VpcConfig: !If
      - InVpc
      - SubnetIds: !Ref SubnetIds
        SecurityGroupIds: !Ref SecurityGroupIds
      - !Ref AWS::NoValue
    Environment:
      Variables:
        RESTORE_SECRET_ID: !Ref SettingsSecretArn
        RESTORE_STATE_BUCKET: !Ref StateBucket
        RESTORE_QUEUE_URL: !Ref RequestQueue
        RESTORE_SEGMENT_QUEUE_URL: !Ref SegmentQueue
        S3_AWS_HOST: !Sub s3.${AWS::Region}.${AWS::URLSuffix}

Resources:
  StateBucket:
    Type: AWS::S3::Bucket

  # Segments have a queue of their own, so that a large bag does not hold up other requests.
  RequestQueue:
    Type: AWS::SQS::Queue
    Properties:
      VisibilityTimeout: 1080
      RedrivePolicy: { deadLetterTargetArn: !GetAtt DeadLetterQueue.Arn, maxReceiveCount: 10 }
  SegmentQueue:
    Type: AWS::SQS::Queue
    Properties:
      VisibilityTimeout: 1080
      RedrivePolicy: { deadLetterTargetArn: !GetAtt DeadLetterQueue.Arn, maxReceiveCount: 10 }
  ThawQueue:
    Type: AWS::SQS::Queue
    Properties:
      VisibilityTimeout: 390
      RedrivePolicy: { deadLetterTargetArn: !GetAtt DeadLetterQueue.Arn, maxReceiveCount: 5 }
  DeadLetterQueue:
    Type: AWS::SQS::Queue
    Properties:
      MessageRetentionPeriod: 1209600
  DeadLetterAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A message could not be handled. The function's log says why.
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Dimensions: [{ Name: QueueName, Value: !GetAtt DeadLetterQueue.QueueName }]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching

  WorkFunction:
    Type: AWS::Serverless::Function
    Properties:
      Handler: index.work
      Role: !GetAtt WorkRole.Arn
      Timeout: 900
      # CPU comes with memory, and hashing needs a whole vCPU.
      MemorySize: 2048
      # A job continues by sending itself a message, which Lambda would stop after 16 calls.
      RecursiveLoop: Allow
      Events:
        Requests:
          Type: SQS
          Properties:
            Queue: !GetAtt RequestQueue.Arn
            BatchSize: 1
            FunctionResponseTypes: [ReportBatchItemFailures]
            ScalingConfig: { MaximumConcurrency: 20 }
        Segments:
          Type: SQS
          Properties:
            Queue: !GetAtt SegmentQueue.Arn
            BatchSize: 1
            FunctionResponseTypes: [ReportBatchItemFailures]
            ScalingConfig: { MaximumConcurrency: !Ref SegmentWorkers }

  SweepFunction:
    Type: AWS::Serverless::Function
    Properties:
      Handler: index.sweep
      Role: !GetAtt SweepRole.Arn
      Timeout: 300
      EventInvokeConfig: { MaximumRetryAttempts: 0 }
      Events:
        EveryMinute:
          Type: Schedule
          Properties: { Schedule: rate(1 minute) }

  # A million files thaw with a million events, so they are queued and taken in batches.
  ThawRule:
    Type: AWS::Events::Rule
    Properties:
      EventPattern:
        source: [aws.s3]
        detail-type: [Object Restore Completed]
        detail: { bucket: { name: [{ wildcard: !Ref PreservationBuckets }] } }
      Targets: [{ Id: ThawQueue, Arn: !GetAtt ThawQueue.Arn }]
  ThawQueuePolicy:
    Type: AWS::SQS::QueuePolicy
    Properties:
      Queues: [!Ref ThawQueue]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal: { Service: events.amazonaws.com }
            Action: sqs:SendMessage
            Resource: !GetAtt ThawQueue.Arn
            Condition: { ArnEquals: { aws:SourceArn: !GetAtt ThawRule.Arn } }
  ThawFunction:
    Type: AWS::Serverless::Function
    Properties:
      Handler: index.thaw
      Role: !GetAtt ThawRole.Arn
      Timeout: 60
      Events:
        Notices:
          Type: SQS
          Properties:
            Queue: !GetAtt ThawQueue.Arn
            BatchSize: 1000
            MaximumBatchingWindowInSeconds: 30
            FunctionResponseTypes: [ReportBatchItemFailures]
            ScalingConfig: { MaximumConcurrency: 2 }

  PublishSecret:
    Type: AWS::SecretsManager::Secret
    Condition: Publishes
    Properties:
      GenerateSecretString:
        SecretStringTemplate: "{}"
        GenerateStringKey: RESTORE_PUBLISH_PASSWORD
        ExcludePunctuation: true
  PublishFunction:
    Type: AWS::Serverless::Function
    Condition: Publishes
    Properties:
      Handler: index.publish
      Role: !GetAtt PublishRole.Arn
      Timeout: 15
      ReservedConcurrentExecutions: 5
      # NSQ cannot sign requests, so the handler checks a password instead.
      FunctionUrlConfig: { AuthType: NONE }
      Environment:
        Variables:
          RESTORE_SECRET_ID: !Ref PublishSecret

  # What the work, sweep and thaw functions all need.
  SharedRights:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - { Effect: Allow, Action: secretsmanager:GetSecretValue, Resource: !Ref SettingsSecretArn }
          - { Effect: Allow, Action: sqs:SendMessage, Resource: !GetAtt RequestQueue.Arn }
          - { Effect: Allow, Action: s3:ListBucket, Resource: !GetAtt StateBucket.Arn }
          - { Effect: Allow, Action: s3:GetObject, Resource: !Sub "${StateBucket.Arn}/restore/*" }
  # What it takes to hold a job, and to clear up after one.
  JobRights:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: [s3:PutObject, s3:DeleteObject]
            Resource: !Sub ${StateBucket.Arn}/restore/*
          - Effect: Allow
            Action: s3:ListBucketMultipartUploads
            Resource: !Sub arn:${AWS::Partition}:s3:::${RestorationBuckets}
          - Effect: Allow
            Action: s3:AbortMultipartUpload
            Resource: !Sub arn:${AWS::Partition}:s3:::${RestorationBuckets}/*

  WorkRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{ Effect: Allow, Principal: { Service: lambda.amazonaws.com }, Action: sts:AssumeRole }]
      ManagedPolicyArns:
        - !Ref SharedRights
        - !Ref JobRights
        - !If
          - InVpc
          - !Sub arn:${AWS::Partition}:iam::aws:policy/service-role/AWSLambdaVPCAccessExecutionRole
          - !Sub arn:${AWS::Partition}:iam::aws:policy/service-role/AWSLambdaBasicExecutionRole
      Policies:
        - PolicyName: Restore
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: [sqs:ReceiveMessage, sqs:DeleteMessage, sqs:GetQueueAttributes]
                Resource: [!GetAtt RequestQueue.Arn, !GetAtt SegmentQueue.Arn]
              - { Effect: Allow, Action: sqs:SendMessage, Resource: !GetAtt SegmentQueue.Arn }
              # Without it, S3 answers for a missing object as it does for a forbidden one.
              - Effect: Allow
                Action: s3:ListBucket
                Resource:
                  - !Sub arn:${AWS::Partition}:s3:::${PreservationBuckets}
                  - !Sub arn:${AWS::Partition}:s3:::${RestorationBuckets}
              - Effect: Allow
                Action: [s3:GetObject, s3:RestoreObject]
                Resource: !Sub arn:${AWS::Partition}:s3:::${PreservationBuckets}/*
              - Effect: Allow
                Action: [s3:PutObject, s3:GetObject, s3:ListMultipartUploadParts]
                Resource: !Sub arn:${AWS::Partition}:s3:::${RestorationBuckets}/*
              # It holds even if the two patterns overlap.
              - Effect: Deny
                Action: [s3:PutObject, s3:DeleteObject, s3:AbortMultipartUpload]
                Resource: !Sub arn:${AWS::Partition}:s3:::${PreservationBuckets}/*
  SweepRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{ Effect: Allow, Principal: { Service: lambda.amazonaws.com }, Action: sts:AssumeRole }]
      ManagedPolicyArns:
        - !Ref SharedRights
        - !Ref JobRights
        - !If
          - InVpc
          - !Sub arn:${AWS::Partition}:iam::aws:policy/service-role/AWSLambdaVPCAccessExecutionRole
          - !Sub arn:${AWS::Partition}:iam::aws:policy/service-role/AWSLambdaBasicExecutionRole
  ThawRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{ Effect: Allow, Principal: { Service: lambda.amazonaws.com }, Action: sts:AssumeRole }]
      ManagedPolicyArns:
        - !Ref SharedRights
        - !If
          - InVpc
          - !Sub arn:${AWS::Partition}:iam::aws:policy/service-role/AWSLambdaVPCAccessExecutionRole
          - !Sub arn:${AWS::Partition}:iam::aws:policy/service-role/AWSLambdaBasicExecutionRole
      Policies:
        - PolicyName: TakeNotices
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: [sqs:ReceiveMessage, sqs:DeleteMessage, sqs:GetQueueAttributes]
                Resource: !GetAtt ThawQueue.Arn
  PublishRole:
    Type: AWS::IAM::Role
    Condition: Publishes
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{ Effect: Allow, Principal: { Service: lambda.amazonaws.com }, Action: sts:AssumeRole }]
      ManagedPolicyArns:
        - !If
          - InVpc
          - !Sub arn:${AWS::Partition}:iam::aws:policy/service-role/AWSLambdaVPCAccessExecutionRole
          - !Sub arn:${AWS::Partition}:iam::aws:policy/service-role/AWSLambdaBasicExecutionRole
      Policies:
        - PolicyName: Publish
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - { Effect: Allow, Action: secretsmanager:GetSecretValue, Resource: !Ref PublishSecret }
              - { Effect: Allow, Action: sqs:SendMessage, Resource: !GetAtt RequestQueue.Arn }

Outputs:
  RequestQueueUrl:
    Value: !Ref RequestQueue
  ThawQueueArn:
    Value: !GetAtt ThawQueue.Arn
  DeadLetterQueueUrl:
    Value: !Ref DeadLetterQueue
  PublishEndpoint:
    Condition: Publishes
    Value: !GetAtt PublishFunctionUrl.FunctionUrl
  PublishSecretArn:
    Condition: Publishes
    Value: !Ref PublishSecret
